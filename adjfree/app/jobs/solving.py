"""Builds a job's problem and solves it."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import adjfree
from adjfree.app.config.building import Job
from adjfree.app.jobs import executors
from adjfree.app.paper.semiconvergence import Semiconvergence
from adjfree.app.tracking.layout import Curves
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.operator import Operator
from adjfree.core.result import Result
from adjfree.linalg.arrays import Array, norm
from adjfree.problems.base import Instance


@dataclass
class Outcome:
    """How far a job came. A failed or interrupted one may still have a result."""

    job: Job | None = None
    instance: Instance | None = None
    result: Result | None = None
    error: BaseException | None = None
    semiconvergence: Semiconvergence | None = None

    @property
    def status(self) -> str:
        if self.error is not None:
            return "interrupted" if isinstance(self.error, KeyboardInterrupt) else "failed"
        assert self.result is not None
        return self.result.status.value


def solve_job(outcome: Outcome, job: Job, scratch: Path | None, progress: bool) -> None:
    """Fills in `outcome` as it goes, so that an exception loses nothing."""
    settings = job.settings
    outcome.instance = instance = job.problem.build()
    if not isinstance(instance, Instance):
        outcome.instance = None
        raise InputError(f"{type(job.problem).__name__}.build() did not return an Instance")
    if settings.output:
        from adjfree.io.writing import check_output

        check_output(Path(settings.output).expanduser(), _x_shape(instance))
    if settings.semiconvergence:
        if instance.truth is None or instance.noise_level is None:
            raise InputError("semiconvergence=true needs a problem with a truth and known noise")
        outcome.semiconvergence = Semiconvergence(instance.truth, instance.noise_level)
    stop = job.stopping.keywords(instance.noise_level)
    with executors.started(job.executor, job.execution, scratch) as executor:
        outcome.result = adjfree.solve(
            _operator(instance, settings.black_box, executor),
            instance.b,
            x_shape=instance.x_shape,
            x0=instance.x0,
            solver=job.solver,
            sampler=job.sampler,
            step=job.step,
            damp=settings.damp,
            memory=settings.memory,
            guide=instance.guide,
            rng=settings.seed,
            callback=outcome.semiconvergence,
            progress=progress,
            checkpoint=settings.checkpoint and Path(settings.checkpoint).expanduser(),
            truth=instance.truth,
            **stop,
        )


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


def _x_shape(instance: Instance) -> tuple[int, ...]:
    if instance.x_shape is not None:
        return checks.shape("x_shape", instance.x_shape)
    if instance.x0 is not None:
        return np.shape(instance.x0)
    if not hasattr(instance.operator, "shape"):
        raise InputError("the problem's operator is a function, so its Instance needs an x_shape")
    return (instance.operator.shape[1],)


def _operator(instance: Instance, black_box: bool, executor: Any) -> Any:
    given = instance.operator
    if executor is None and not black_box and not instance.batched:
        return given
    function: Callable[[Array], Any] = given
    if hasattr(given, "shape"):
        apply = given.apply if isinstance(given, Operator) else partial(operator.matmul, given)
        function = partial(_on_flat_input, apply)
    if executor is None:
        return adjfree.FunctionOperator(function, _x_shape(instance), batched=instance.batched)
    return adjfree.ParallelOperator(
        function, _x_shape(instance), executor, batched=instance.batched
    )


def _on_flat_input(apply: Callable[[Array], Any], x: Array) -> Any:
    return apply(x.reshape(-1))
