"""Where a job stands, what came of it, and the figures that are taken from that."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adjfree.app.config.building import Job
from adjfree.app.paper.semiconvergence import Semiconvergence
from adjfree.app.tracking.layout import Curves
from adjfree.core.result import Result
from adjfree.linalg.arrays import Array, norm
from adjfree.problems.base import Instance


@dataclass(frozen=True)
class Place:
    """Where a job stands. `number` is None outside a sweep.

    `origin` is where the command was given. `folder` is Hydra's for the job, and the working
    directory under hydra.job.chdir=true.
    """

    origin: Path
    folder: Path | None
    launch: str
    sweep: str | None
    number: int | None = None
    jobs: int = 1
    overrides: tuple[str, ...] = ()


@dataclass
class Outcome:
    """How far a job came. A failed or interrupted one may still have a result."""

    job: Job | None = None
    instance: Instance | None = None
    result: Result | None = None
    error: BaseException | None = None
    semiconvergence: Semiconvergence | None = None
    saved: list[str] = field(default_factory=list)  # the files that hold x

    @property
    def status(self) -> str:
        if self.error is not None:
            return "interrupted" if isinstance(self.error, KeyboardInterrupt) else "failed"
        assert self.result is not None
        return self.result.status.value


def curves(instance: Instance, result: Result) -> Curves:
    history = result.history
    errors = np.full(len(history.iterations), math.nan)
    if instance.truth is not None and history.errors is not None:
        errors = history.errors / scale(instance.truth)
    residuals = history.residual_norms / scale(instance.b)
    return Curves(history.iterations, history.evaluations, history.seconds, residuals, errors)


def final_metrics(instance: Instance, result: Result) -> dict[str, float]:
    course = curves(instance, result)
    residual = result.residual_norm / scale(instance.b)
    metrics = {
        "iterations": result.iterations,
        "evaluations": result.evaluations,
        "seconds": result.seconds,
        "solution_norm": norm(result.x.reshape(-1)),
        "relative_residual": course.relative_residual[-1] if math.isnan(residual) else residual,
    }
    if course.has_error:
        best = np.nanargmin(course.relative_error)
        metrics["relative_error"] = course.relative_error[-1]
        metrics["best_error"] = course.relative_error[best]
        metrics["best_iteration"] = course.iteration[best]
    if instance.noise_level is not None:
        metrics["relative_noise"] = instance.noise_level / scale(instance.b)
    return {name: float(value) for name, value in metrics.items()}


def scale(vector: Array) -> float:
    """What a relative measure divides by; beside a zero vector it stays absolute."""
    return norm(np.ravel(vector) * 1.0) or 1.0


def shape(instance: Instance, result: Result) -> str:
    return f"{np.size(instance.b)} x {result.x.size}"
