"""What MLflow is told about a job. docs/reference/runs.md lists it."""

from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from adjfree import registry
from adjfree.app.config.building import Config, flattened
from adjfree.app.config.options import NAME, built_in_names
from adjfree.app.jobs import standard_errors
from adjfree.app.jobs.outcome import Outcome, Place
from adjfree.app.terminal import cause
from adjfree.app.tracking.layout import SINGLE_RUNS
from adjfree.app.tracking.recording import Opening, Point, RunEnding
from adjfree.core.errors import InputError

_MOST_POINTS = 100  # of a curve; they are dear, and history.csv has them all


def opening(config: Config, place: Place) -> Opening:
    experiment, params = str(place.sweep or SINGLE_RUNS), flattened(config)
    tags = _place_tags(place) | _plugin_tags(config)
    return Opening(place.origin, str(config["runs_dir"]), experiment, params, tags)


def ending(outcome: Outcome, files: Path | None) -> RunEnding:
    return RunEnding(_outcome_tags(outcome), list(_points(outcome)), files)


def _points(outcome: Outcome) -> Iterator[Point]:
    """Each curve ends in its final, verified value."""
    if (solved := outcome.solved) is None:
        return
    metrics, course = solved.metrics, solved.curves
    if outcome.semiconvergence is not None:
        metrics = metrics | outcome.semiconvergence.metrics()
    if outcome.spread is not None:
        metrics = metrics | standard_errors.metrics(outcome.spread)
    *steps, last = course.iteration.tolist()
    for key, final in metrics.items():
        if key in ("relative_residual", "relative_error"):
            points = list(zip(steps, getattr(course, key).tolist(), strict=False))
            for step, value in points[:: len(points) // _MOST_POINTS + 1]:
                yield key, step, value
        yield key, last, final
    for name, values in solved.strength_curve.items():
        yield from ((f"strength_curve.{name}", *point) for point in enumerate(values.tolist()))


def _place_tags(place: Place) -> dict[str, str]:
    tags = {"launch": place.launch, "adjfree.version": metadata.version("adjfree")}
    if place.sweep:
        tags |= {"sweep": str(place.sweep), "job": str(place.number or 0)}
    return tags | ({"overrides": " ".join(place.overrides)} if place.overrides else {})


def _plugin_tags(config: Config) -> dict[str, str]:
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
    if outcome.inputs is not None:
        tags["description"] = outcome.inputs.instance.description
    if (solved := outcome.solved) is not None:
        result = solved.result
        tags["converged"] = str(result.converged and outcome.error is None).lower()
        tags |= {"message": result.message, "stages": ", ".join(result.stages)}
        tags["shape"] = solved.shape
        if (model := result.model) is not None:
            tags |= {"structure": model.structure, "model_exact": str(model.exact).lower()}
    if outcome.status == "failed" and outcome.error is not None:
        tags["error"] = cause(outcome.error)
    return tags
