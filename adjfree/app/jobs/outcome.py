"""Where a job stands, what came of it, and the figures that are taken from that."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from adjfree.app.config.building import Job
from adjfree.app.jobs.inputs import Inputs, scale
from adjfree.app.paper.semiconvergence import Semiconvergence
from adjfree.app.tracking.layout import Curves
from adjfree.core.result import Result
from adjfree.linalg.arrays import Array, norm
from adjfree.posterior.spread import Uncertainty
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


@dataclass(frozen=True)
class Solved:
    """A job that has an x, however it ended."""

    job: Job
    inputs: Inputs
    result: Result

    @property
    def instance(self) -> Instance:
        return self.inputs.instance

    @property
    def shape(self) -> str:
        return f"{np.size(self.instance.b)} x {self.result.x.size}"

    @cached_property
    def curves(self) -> Curves:
        history, truth = self.result.history, self.instance.truth
        errors = np.full(len(history.iterations), math.nan)
        if truth is not None and history.errors is not None:
            errors = history.errors / scale(truth)
        residuals = history.residual_norms / self.inputs.data_norm
        return Curves(history.iterations, history.evaluations, history.seconds, residuals, errors)

    @cached_property
    def metrics(self) -> dict[str, float]:
        result, course = self.result, self.curves
        residual = result.residual_norm / self.inputs.data_norm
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
        if self.instance.noise_level is not None:
            metrics["relative_noise"] = self.instance.noise_level / self.inputs.data_norm
        if result.model is not None:
            metrics["model_error"] = result.model.error
            metrics["model_evaluations"] = result.model.evaluations
        if result.strength is not None:
            metrics["strength"] = result.strength
        if result.f_scale is not None:
            metrics["f_scale"] = result.f_scale
        return {name: float(value) for name, value in metrics.items()}

    @cached_property
    def strength_curve(self) -> dict[str, Array]:
        """The strengths that were tried, then what was measured at each. Empty if none was."""
        curve = self.result.strength_curve
        if curve is None or not len(curve.strengths):
            return {}
        return {name: values for name, values in vars(curve).items() if values is not None}


@dataclass
class Outcome:
    """How far a job came. A failed or interrupted one may still have a result."""

    job: Job | None = None
    inputs: Inputs | None = None
    result: Result | None = None
    error: BaseException | None = None
    semiconvergence: Semiconvergence | None = None
    spread: Uncertainty | None = None
    std_file: str = ""  # where the standard errors were written
    saved: list[str] = field(default_factory=list)  # the files that hold x
    loss: str = ""  # what the format of `output` could not keep
    model_note: str = ""  # what became of the file `model`

    @cached_property
    def solved(self) -> Solved | None:
        """Ask only once the solve has ended."""
        if self.job is None or self.inputs is None or self.result is None:
            return None
        return Solved(self.job, self.inputs, self.result)

    @property
    def status(self) -> str:
        if self.error is not None:
            return "interrupted" if isinstance(self.error, KeyboardInterrupt) else "failed"
        assert self.result is not None
        return self.result.status.value
