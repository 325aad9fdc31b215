"""The files of a run."""

import tempfile
import traceback
from pathlib import Path

import numpy as np
import yaml

from adjfree.app.config.building import Config, flattened
from adjfree.app.imports import uncollected
from adjfree.app.jobs import standard_errors
from adjfree.app.jobs.outcome import Outcome, Place, Solved
from adjfree.app.jobs.prediction import predicted_residuals
from adjfree.app.report.font_cache import keep_font_cache_in
from adjfree.app.terminal import cause, warn
from adjfree.app.tracking.layout import HISTORY, SOLUTION, STANDARD_ERRORS, write_columns


def write_artifacts(outcome: Outcome, config: Config, place: Place) -> Path | None:
    """Write them into a new folder in the job's own, the solution first."""
    if place.folder is None:
        return None
    folder = Path(tempfile.mkdtemp(prefix="result-", dir=place.folder))
    if (solved := outcome.solved) is not None:
        np.save(folder / SOLUTION, solved.result.x)
        if outcome.spread is not None:
            np.save(folder / STANDARD_ERRORS, outcome.spread.std)
        write_columns(folder / HISTORY, vars(solved.curves))
        if solved.strength_curve:
            write_columns(folder / "strength.csv", solved.strength_curve)
    text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
    (folder / "config.yaml").write_text(text, "utf-8")
    if outcome.error is not None and outcome.status == "failed":
        text = "".join(traceback.format_exception(outcome.error))
        (folder / "traceback.txt").write_text(text, "utf-8", "backslashreplace")
    if solved is not None:
        keep_font_cache_in(place.origin / Path(solved.job.settings.runs_dir).expanduser())
        try:
            _draw(solved, flattened(config), outcome, folder)
        except Exception as error:  # a picture is not worth a run
            warn(f"the run's pictures cannot be drawn: {cause(error)}")
    return folder


def _draw(solved: Solved, params: dict[str, str], outcome: Outcome, folder: Path) -> None:
    with uncollected():
        from adjfree.app.jobs import plots

    result, predicted = solved.result, predicted_residuals(solved, params["solver"])
    title = f"{params['solver']} on {params['problem']}: {outcome.status}"
    plots.convergence(solved.curves, predicted, title).savefig(folder / "convergence.png")
    if result.x.ndim == 2 and min(result.x.shape) > 1:
        plots.reconstruction(solved.instance, result.x).savefig(folder / "reconstruction.png")
    if solved.strength_curve and result.strength is not None:
        plots.strength(solved.strength_curve, result.strength).savefig(folder / "strength.png")
    if outcome.spread is not None and standard_errors.is_asked_for(solved):
        plots.error_bars(result, outcome.spread, solved.instance.names).savefig(folder / "std.png")
