"""The verdict on a penalised problem: the matrix proposes, and evaluations of A decide."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core.result import Status
from adjfree.engine import gradient
from adjfree.engine.ending import MODEL_AT_FAULT, Ending
from adjfree.engine.loop import Engine
from adjfree.engine.state import RunState
from adjfree.engine.verdict import ROUNDING_PEAK, UNCONFIRMED
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.known import KnownMatrix
from adjfree.linalg.penalised.minimise import STRIDE
from adjfree.solvers.penalised.optimiser import Estimate, Optimiser

_CORRECTIONS = 12  # each must halve the optimality, and a useful model gains far more
_MODEL_ROUNDINGS = 100  # an exact model may be off by 20, and a sampled bound is 5 times that


def finish_penalised(engine: Engine, known: KnownMatrix, memory: int, *, is_model: bool) -> Ending:
    """With `is_model`, the entries were inferred and not evaluated, so they prove nothing."""
    optimiser = Optimiser(engine, products(engine.state, known), memory, STRIDE)
    return correct(optimiser, model=known if is_model else None)


def correct(
    optimiser: Optimiser,
    *,
    model: KnownMatrix | None = None,
    transpose: Callable[[Array], Array] | None = None,
) -> Ending:
    """Solve on the matrix M, evaluate x, and solve again for data that make up the difference.

    b becomes r + M x for the true residual r. The gradient Mᴴr is then that of A, if M is exact.
    For a `model`, a few evaluations bound its error. A true `transpose` corrects it instead.
    """
    engine, state, path = optimiser.engine, optimiser.state, optimiser.path
    optimality = math.inf
    for _ in range(_CORRECTIONS):
        level = state.level
        if ending := optimiser.solve() or _evaluate(engine, optimiser.x()):
            return ending
        before, optimality = optimality, _align(optimiser, transpose)
        misfit = norm(state.residual[: state.system.data_rows])
        is_on_level = not optimiser.seeks_level or misfit <= state.limits.noise
        is_over = optimality <= state.limits.gtol or optimality > before / 2
        if state.level < level / 2:  # the small rows need a closer fit
            continue
        if (is_over and is_on_level) or not path.goal.is_met(path.point):
            break
    if model is not None and state.residual_norm and state.limits.gtol:
        room = state.limits.gtol - optimality
        if math.isinf(doubt := _doubt(state, model, room if room > 0 else state.limits.gtol)):
            state.forget(Estimate)  # the model's error has passed for noise in it
            return MODEL_AT_FAULT
        optimality += doubt
    if is_on_level and engine.judge.optimal(optimality, state.limits.gtol):
        return (
            Ending(Status.STALLED, UNCONFIRMED) if path.is_in_doubt else _on_the_optimum(optimiser)
        )
    return engine.judge.verdict() or Ending(Status.STALLED, _why_no_further(state, optimality))


def products(state: RunState, known: KnownMatrix) -> Any:
    """w·A. An operator may lead to the user's code, so it gets flat vectors of the run's type."""
    matrix, dtype = known.matrix, state.system.dtype
    if not isinstance(matrix, LinearOperator):
        return matrix

    def product(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda vector: function(np.ascontiguousarray(vector, dtype).ravel())

    return LinearOperator(
        matrix.shape, product(matrix.matvec), product(matrix.rmatvec), dtype=dtype
    )


def _evaluate(engine: Engine, x: Array) -> Ending | None:
    """Move to x with a fresh residual; for bounds alone, that may be small enough."""
    if np.array_equal(x, engine.state.x):
        engine.state.refresh(reserved=True)
    else:
        engine.offer(x)
    ending = engine.judge.verdict()
    return ending if ending and ending.status.converged else None


def _align(optimiser: Optimiser, transpose: Callable[[Array], Array] | None) -> float:
    """Make the problem agree with A at the present x, and return the optimality of x."""
    state, path, scaled = optimiser.state, optimiser.path, optimiser.scaled
    data = state.residual[: state.system.data_rows]
    problem, x = path.at(path.strength), scaled.inward(state.x)
    residual, tilt = scaled.inward_data(data), None
    if transpose is not None:
        true = scaled.inward(transpose(data / scaled.b_unit) / problem.A.unit * scaled.x_unit)
        tilt = problem.A.adjoint(residual) - true
    path.problem = dataclasses.replace(problem, b=residual + problem.A.apply(x), tilt=tilt)
    terms = state.system.precision * norm(problem.A.column_norms * x) if problem.rounding else 0.0
    rounding = ROUNDING_PEAK * max(problem.rounding, terms)
    lenient = dataclasses.replace(path.problem, rounding=rounding)
    return lenient.assess(x, path.point.dual, residual).optimality


def _doubt(state: RunState, model: KnownMatrix, room: float) -> float:
    """What the model's error may add to a cosine, beyond rounding; inf if more than `room`."""
    excused = 0.0
    if state.limits.gtol_is_default:
        share = ROUNDING_PEAK * state.b_norm / state.residual_norm
        excused = state.system.precision * (share + _MODEL_ROUNDINGS)
    bound = gradient.model_error_bound(state, model.apply, model.column_norms, excused + room)
    return max(bound - excused, 0.0) if bound <= excused + room else math.inf


def _on_the_optimum(optimiser: Optimiser) -> Ending:
    state, knowledge = optimiser.state, optimiser.state.system.knowledge
    if optimiser.seeks_level:
        return Ending(Status.DISCREPANCY, "x is optimal for the strength that leads there.")
    if optimiser.misses_level:
        return Ending(
            Status.STALLED,
            "No strength was found that brings it down to noise_level, so the strength was "
            "estimated from the data, and x is optimal for that.",
        )
    if state.limits.noise and knowledge.is_penalised:
        state.remark("The strength was given, so noise_level played no part.")
    what = "penalty" if knowledge.is_penalised else "bounds"
    what += " and the bounds" if knowledge.is_penalised and knowledge.bounds is not None else ""
    return Ending(Status.STATIONARY, f"That takes the {what} into account.")


def _why_no_further(state: RunState, optimality: float) -> str:
    if not state.limits.gtol:
        return f"The optimality conditions hold to {optimality:.0e}, but no gtol asks for that."
    is_penalised = state.system.knowledge.is_penalised
    advice = "a less extreme strength" if is_penalised else "penalty= or noise_level="
    return (
        f"The optimality conditions hold to {optimality:.0e}, not to gtol. The problem is too "
        f"ill-conditioned for an iteration; {advice} would help, or memory to factorise it."
    )
