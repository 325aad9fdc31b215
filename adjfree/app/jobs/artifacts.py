"""The files of a run."""

import tempfile
import traceback
from pathlib import Path

import numpy as np
import yaml

from adjfree.app.config.building import Config, flattened
from adjfree.app.imports import uncollected
from adjfree.app.jobs.outcome import Outcome, Place, curves
from adjfree.app.jobs.prediction import predicted_residuals
from adjfree.app.report.font_cache import keep_font_cache_in
from adjfree.app.terminal import cause, warn
from adjfree.app.tracking.layout import HISTORY, SOLUTION


def write_artifacts(outcome: Outcome, config: Config, place: Place) -> Path | None:
    """Write them into a new folder in the job's own, the solution first."""
    if place.folder is None:
        return None
    folder = Path(tempfile.mkdtemp(prefix="result-", dir=place.folder))
    if outcome.instance is not None and outcome.result is not None:
        np.save(folder / SOLUTION, outcome.result.x)
        curves(outcome.instance, outcome.result).write(folder / HISTORY)
    text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
    (folder / "config.yaml").write_text(text, "utf-8")
    if outcome.error is not None and outcome.status == "failed":
        text = "".join(traceback.format_exception(outcome.error))
        (folder / "traceback.txt").write_text(text, "utf-8", "backslashreplace")
    try:
        keep_font_cache_in(place.origin / Path(str(config["runs_dir"])).expanduser())
        _draw(outcome, flattened(config), folder)
    except Exception as error:  # a picture is not worth a run
        warn(f"the run's pictures cannot be drawn: {cause(error)}")
    return folder


def _draw(outcome: Outcome, params: dict[str, str], folder: Path) -> None:
    job, instance, result = outcome.job, outcome.instance, outcome.result
    if job is None or instance is None or result is None:
        return
    with uncollected():
        from adjfree.app.jobs import plots

    course = curves(instance, result)
    predicted = predicted_residuals(job, params["solver"], instance, course)
    title = f"{params['solver']} on {params['problem']}: {outcome.status}"
    plots.convergence(course, predicted, title).savefig(folder / "convergence.png")
    if result.x.ndim == 2 and min(result.x.shape) > 1:
        plots.reconstruction(instance, result.x).savefig(folder / "reconstruction.png")
