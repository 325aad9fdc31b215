"""One job from config to record. It runs in the launcher's worker, if there is one."""

import shutil
import sys
import traceback
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from adjfree import registry
from adjfree.app.config.building import Config, build_job, flattened
from adjfree.app.config.options import NAME, built_in_names
from adjfree.app.jobs import summary
from adjfree.app.jobs.artifacts import write_artifacts
from adjfree.app.jobs.solving import Outcome, curves, final_metrics, solve_job
from adjfree.app.terminal import cause, say, sigterm_interrupts, warn
from adjfree.app.tracking.layout import SINGLE_RUNS, SOLUTION
from adjfree.app.tracking.recording import Recording
from adjfree.core.errors import InputError, Interrupted, OperatorError


@dataclass(frozen=True)
class Place:
    """Where a job stands. `folder` is Hydra's for it, and `number` is None outside a sweep."""

    folder: Path | None
    launch: str
    sweep: str | None
    number: int | None = None
    jobs: int = 1
    overrides: tuple[str, ...] = ()


def run_job(config: Config, place: Place) -> bool:
    """False if the job failed. Of all exceptions only an interruption leaves it, once saved."""
    outcome, recording = Outcome(), Recording()
    params = flattened(config)
    with sigterm_interrupts():
        tags = _place_tags(place) | _origin_tags(config)
        experiment = str(place.sweep or SINGLE_RUNS)
        try:
            recording.start(str(config["runs_dir"]), experiment, params, tags)
            outcome.job = build_job(config)
            progress = place.number is None and sys.stderr.isatty()
            solve_job(outcome, outcome.job, place.folder, progress)
        except (Interrupted, OperatorError) as error:
            outcome.result, outcome.error = error.result, error
        except (Exception, SystemExit, KeyboardInterrupt) as error:  # an exit would end a sweep
            outcome.error = error
        saved = _write_output(outcome)
        saved += _record(outcome, config, place, recording)
    if place.number is None:
        _report(outcome, params, saved, recording)
    else:
        line = summary.job_line(outcome, place.number, place.jobs, place.overrides)
        say(f"{line}; x is in {', '.join(saved)}" if saved else line)
    if isinstance(outcome.error, KeyboardInterrupt):
        raise KeyboardInterrupt
    return outcome.error is None


def _write_output(outcome: Outcome) -> list[str]:
    if outcome.job is None or outcome.result is None or not (path := outcome.job.settings.output):
        return []
    from adjfree.io.writing import write_array

    try:
        write_array(Path(path).expanduser(), outcome.result.x)
    except (InputError, OSError) as error:
        outcome.error = outcome.error or InputError(f"output={path} was not written: {error}")
        return []
    return [path]


def _record(outcome: Outcome, config: Config, place: Place, recording: Recording) -> list[str]:
    """Hand the run to MLflow. If that fails its files stay, and the solution's is returned."""
    files = None
    try:
        files = write_artifacts(outcome, config, place.folder)
    except OSError as error:
        warn(f"the run's files cannot be written: {cause(error)}")
    tags, metrics, course = _outcome_tags(outcome), {}, None
    if outcome.instance is not None and outcome.result is not None:
        metrics = final_metrics(outcome.instance, outcome.result)
        course = curves(outcome.instance, outcome.result)
    if outcome.semiconvergence is not None:
        metrics |= outcome.semiconvergence.metrics()
    recording.finish(tags, metrics, course, files)
    if files is None:
        return []
    if recording.is_whole:
        shutil.rmtree(files, ignore_errors=True)
    return [str(files / SOLUTION)] if (files / SOLUTION).exists() else []


def _report(outcome: Outcome, params: dict[str, str], saved: list[str], run: Recording) -> None:
    error = outcome.error
    if outcome.result is not None:
        say(summary.run_summary(outcome, params, saved, run))
    if error is None or isinstance(error, KeyboardInterrupt):
        return
    # Wrong input needs no traceback; an exception in someone's code does.
    culprit = error.__cause__ if isinstance(error, OperatorError) else error
    if culprit is not None and not isinstance(culprit, InputError):
        traceback.print_exception(culprit)
    warn(cause(error))


def _place_tags(place: Place) -> dict[str, str]:
    tags = {"launch": place.launch, "adjfree.version": metadata.version("adjfree")}
    if place.sweep:
        tags |= {"sweep": str(place.sweep), "job": str(place.number or 0)}
    return tags | ({"overrides": " ".join(place.overrides)} if place.overrides else {})


def _origin_tags(config: Config) -> dict[str, str]:
    """The package and version of each plugin in use."""
    tags: dict[str, str] = {}
    for kind in registry.KINDS:
        name = config[kind].get(NAME) if isinstance(config.get(kind), dict) else None
        with suppress(InputError):  # building the job will say what is wrong with the name
            if name not in built_in_names(kind):
                entry = registry.find(kind, str(name))
                tags |= {f"{kind}.package": entry.package, f"{kind}.version": str(entry.version)}
    return tags


def _outcome_tags(outcome: Outcome) -> dict[str, str]:
    tags = {"status": outcome.status, "converged": "false"}
    if outcome.job is not None:
        tags["sampler_used"] = str(outcome.job.solver.takes_sampler).lower()
    if outcome.instance is not None:
        tags["description"] = outcome.instance.description
    if outcome.instance is not None and (result := outcome.result) is not None:
        tags["converged"] = str(result.converged and outcome.error is None).lower()
        tags |= {"message": result.message, "stages": ", ".join(result.stages)}
        tags["shape"] = summary.shape(outcome.instance, result)
    if outcome.status == "failed" and outcome.error is not None:
        tags["error"] = cause(outcome.error)
    return tags
