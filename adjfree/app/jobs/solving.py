"""Turns a job into the call of `solve`."""

import operator
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import adjfree
from adjfree.app.config.building import Job
from adjfree.app.jobs import executors
from adjfree.app.jobs.inputs import Inputs, x_shape
from adjfree.app.paper.semiconvergence import Semiconvergence
from adjfree.core.errors import InputError
from adjfree.core.operator import Operator
from adjfree.core.result import Result
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance


def watcher(job: Job, instance: Instance) -> Semiconvergence | None:
    if not job.settings.semiconvergence:
        return None
    if instance.truth is None or instance.noise_level is None:
        raise InputError("semiconvergence=true needs a problem with a truth and known noise")
    return Semiconvergence(instance.truth, instance.noise_level)


def solve_job(
    job: Job, inputs: Inputs, callback: Semiconvergence | None, scratch: Path | None, progress: bool
) -> Result:
    settings, instance = job.settings, inputs.instance
    if settings.output:
        from adjfree.io.writing import check_output

        check_output(Path(settings.output).expanduser(), x_shape(instance))
    keywords = {
        "x0": instance.x0,
        "damp": settings.damp,
        "memory": settings.memory,
        "rng": settings.seed,
        "callback": callback,
        "progress": progress,
        "checkpoint": settings.checkpoint and Path(settings.checkpoint).expanduser(),
        "truth": instance.truth,
        "structure": job.structure,
        "strength": settings.strength,
        **inputs.keywords,
        **job.stopping.keywords(instance.noise_level),
    }
    if instance.nonlinear is not None:
        _refuse_linear_settings(job)
        del keywords["model"]
    with executors.started(job.executor, job.execution, scratch) as executor:
        A = _operator(instance, settings.black_box, executor)
        if instance.nonlinear is not None:
            return adjfree.solve_nonlinear(A, instance.b, **instance.nonlinear, **keywords)
        return adjfree.solve(
            A,
            instance.b,
            x_shape=instance.x_shape,
            solver=job.solver,
            sampler=job.sampler,
            step=job.step,
            guide=instance.guide,
            adjoint=None if settings.black_box else instance.adjoint,
            **keywords,
        )


def _refuse_linear_settings(job: Job) -> None:
    if job.solver.name != "auto":
        raise InputError("this problem is not linear, and Gauss-Newton solves it; drop solver=")
    if job.settings.model:
        raise InputError("this problem is not linear, so no one model stands for it; drop model=")


def _operator(instance: Instance, black_box: bool, executor: Any) -> Any:
    given = instance.operator
    if executor is None and not black_box and not instance.batched:
        return given
    function: Callable[[Array], Any] = given
    if hasattr(given, "shape"):
        apply = given.apply if isinstance(given, Operator) else partial(operator.matmul, given)
        function = partial(_on_flat_input, apply)
    if executor is None:
        return adjfree.FunctionOperator(function, x_shape(instance), batched=instance.batched)
    return adjfree.ParallelOperator(function, x_shape(instance), executor, batched=instance.batched)


def _on_flat_input(apply: Callable[[Array], Any], x: Array) -> Any:
    return apply(x.reshape(-1))
