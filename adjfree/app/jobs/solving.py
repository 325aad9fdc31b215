"""Builds a job's problem and solves it."""

import operator
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import adjfree
from adjfree.app.config.building import Job
from adjfree.app.jobs import executors
from adjfree.app.jobs.outcome import Outcome
from adjfree.app.paper.semiconvergence import Semiconvergence
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.operator import Operator
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance


def load_job(outcome: Outcome, job: Job) -> None:
    """Read or make the data. This and `solve_job` fill in `outcome`, so an error loses nothing."""
    outcome.job = job
    instance = job.problem.build()
    if not isinstance(instance, Instance):
        raise InputError(f"{type(job.problem).__name__}.build() did not return an Instance")
    outcome.instance = instance


def solve_job(outcome: Outcome, scratch: Path | None, progress: bool) -> None:
    job, instance = outcome.job, outcome.instance
    assert job is not None
    assert instance is not None
    settings = job.settings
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
