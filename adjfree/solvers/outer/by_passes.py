"""Bounds and penalties where no matrix fits, so that the transpose costs a pass each time."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core.result import Status
from adjfree.engine.calling import passes
from adjfree.engine.judging.ending import Ending
from adjfree.engine.reporting import outlook
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.matrix import Matrix
from adjfree.solvers.outer import matrices
from adjfree.solvers.outer.linear import MISSES_NOISE_LEVEL, LinearSurrogate, solve_on
from adjfree.solvers.outer.loop import outer_loop

_USEFUL = 0.1  # the error of a model whose corrections still gain about a digit each
# Of a solve with a quadratic penalty or none, and with another: typical of the benchmarks.
_PASSES, _PASSES_IF_NOT_SMOOTH = 100, 1000
_TRIALS = 4  # choosing the strength takes about so many solves' worth


def solve_by_passes(engine: Engine) -> Ending:
    """With an inexact model, a pass corrects each solve on it; without, each step needs one."""
    state, system = engine.state, engine.state.system
    state.refresh()
    if not passes.can_finish(state):
        return Ending(Status.MAX_EVALUATIONS, _forecast(state))

    def adjoint(vectors: Array) -> Array:
        pulled = np.empty((state.dim, *vectors.shape[1:]), np.result_type(vectors, system.dtype))
        for indices in passes.chunks(state, passes.Pass()):
            pulled[indices] = system.weighed(system.data_columns(indices)).conj() @ vectors
        return pulled

    # A pass gives the gradient of a sum of squares, so it cannot correct that of a loss.
    model = None if state.objective.loss else state.model or state.learning.model
    if model is not None and _is_useful(state, matrix := matrices.from_model(state, model)):
        memory = state.model_room - model.nbytes
        ending = outer_loop(engine, LinearSurrogate(engine, matrix, memory, adjoint=adjoint))
        if ending.status is not Status.STALLED or ending is MISSES_NOISE_LEVEL:
            return ending
    state.remark(_forecast(state))
    products = LinearOperator(
        (system.data_rows, state.dim),
        lambda x: system.apply(x.ravel())[: system.data_rows],
        adjoint,
        rmatmat=adjoint,
        dtype=system.dtype,
    )
    matrix = Matrix(products, damp=system.damp, pause=state.pause, is_slow=True)
    return solve_on(engine, matrix, state.model_room)


def _is_useful(state: RunState, model: Matrix) -> bool:
    probe = state.rng.standard_normal(state.dim).astype(state.system.dtype)
    image = state.system.apply(probe)
    return norm(model.apply(probe) - image) <= _USEFUL * norm(image)


def _forecast(state: RunState) -> str:
    count = _PASSES if state.objective.is_quadratic else _PASSES_IF_NOT_SMOOTH
    count *= _TRIALS if state.objective.chooses_strength else 1
    return (
        f"Bounds and penalties need the transpose. With no exact model of A within the memory and "
        f"the budget, each product with it is a pass of {state.dim:,} evaluations; some {count:,} "
        f"of those are {outlook.cost(state, count * state.dim)}. adjoint=, or the memory and the "
        "budget to capture A in one pass, would avoid that."
    )
