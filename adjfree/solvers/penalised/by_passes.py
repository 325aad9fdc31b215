"""Bounds and penalties where no matrix fits, so that the transpose costs a pass each time."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core.result import Status
from adjfree.engine import outlook, passes
from adjfree.engine.ending import Ending
from adjfree.engine.loop import Engine
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.known import KnownMatrix
from adjfree.linalg.penalised.minimise import STRIDE
from adjfree.solvers.known import known_from_model
from adjfree.solvers.penalised.finish import correct, products
from adjfree.solvers.penalised.optimiser import Optimiser

_USEFUL = 0.1  # the error of a model whose corrections still gain about a digit each
# Of a solve with a quadratic penalty or none, and with another: typical of the benchmarks.
_PASSES, _PASSES_IF_NOT_SMOOTH = 100, 1000
_TRIALS = 4  # choosing the strength takes about so many solves' worth


def finish_by_passes(engine: Engine) -> Ending:
    """With an inexact model, a pass corrects each solve on it; without, each step needs one."""
    state, system = engine.state, engine.state.system
    state.refresh()
    if not passes.can_finish(state):
        return Ending(Status.MAX_EVALUATIONS, _forecast(state))

    def transpose(vectors: Array) -> Array:
        pulled = np.empty((state.dim, *vectors.shape[1:]), np.result_type(vectors, system.dtype))
        for indices in passes.chunks(state, passes.Pass()):
            pulled[indices] = system.weighed(system.data_columns(indices)).conj() @ vectors
        return pulled

    model = state.findings.get("model", state.learning.model)
    if model is not None and _is_useful(state, known := known_from_model(state, model)):
        matrix = products(state, known)
        optimiser = Optimiser(engine, matrix, state.model_room - model.nbytes, STRIDE)
        ending = correct(optimiser, transpose=transpose)
        if ending.status is not Status.STALLED or optimiser.misses_level:
            return ending
    state.remark(_forecast(state))
    operator = LinearOperator(
        (system.data_rows, state.dim),
        lambda x: system.apply(x.astype(system.dtype).ravel())[: system.data_rows],
        transpose,
        rmatmat=transpose,
        dtype=system.dtype,
    )
    return correct(Optimiser(engine, operator, state.model_room, stride=1))


def _is_useful(state: RunState, model: KnownMatrix) -> bool:
    probe = state.rng.standard_normal(state.dim).astype(state.system.dtype)
    image = state.system.apply(probe)
    return norm(model.apply(probe) - image) <= _USEFUL * norm(image)


def _forecast(state: RunState) -> str:
    knowledge = state.system.knowledge
    count = _PASSES if knowledge.is_quadratic else _PASSES_IF_NOT_SMOOTH
    count *= _TRIALS if knowledge.chooses_strength else 1
    return (
        f"Bounds and penalties need the transpose. With no exact model of A within the memory and "
        f"the budget, each product with it is a pass of {state.dim:,} evaluations; some {count:,} "
        f"of those are {outlook.cost(state, count * state.dim)}. adjoint=, or the memory and the "
        "budget to capture A in one pass, would avoid that."
    )
