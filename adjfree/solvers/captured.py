"""The pass that keeps the columns, and what becomes of them."""

from itertools import pairwise

import numpy as np

from adjfree.engine.calling import passes
from adjfree.engine.judging import column_scales
from adjfree.engine.judging.ending import Ending
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.linalg.arrays import Array, inner, norm, row_norms
from adjfree.linalg.stacked_rows import without_columns
from adjfree.samplers.probed import PaidColumns
from adjfree.solvers import kept_model
from adjfree.solvers.column_store import ColumnStore
from adjfree.solvers.outer import matrices
from adjfree.solvers.outer.linear import solve_on


def collect(state: RunState, reserve_per_column: int = 0) -> Array | None:
    """Run the pass. If the columns overflow the memory, return the batch that did not fit."""
    system, store = state.system, ColumnStore(state)
    for indices in passes.chunks(state, store.kept):
        batch, done = system.data_columns(indices), int(indices[-1]) + 1
        reserve = reserve_per_column * (done + state.chunk) if done < system.d else 0
        if not store.add(batch, reserve + system.pair_bytes):
            return batch
        del batch
    return None


def solve(engine: Engine, origin: Array | None = None) -> Ending:
    """With all the columns in hand."""
    state, system = engine.state, engine.state.system
    store = ColumnStore(state)
    store.compact()
    matrix = matrices.from_entries(state, store.rows().T)
    if len(rounding := column_scales.rounding_columns(state, matrix.column_norms)):
        if system.weights is None:
            del matrix
            store.clear(rounding)
            matrix = matrices.from_entries(state, store.rows().T)
        else:  # they may be columns of A that only the weights hide, so the model keeps them
            matrix = without_columns(matrix, rounding)
    kept_model.keep_columns(state)
    return solve_on(engine, matrix, state.model_room - store.nbytes, origin)


def paid_columns(state: RunState, last: Array) -> PaidColumns:
    """The columns before an overflow, and the batch that caused it, with the system's weights."""
    system, store = state.system, ColumnStore(state)
    held = [store.rows()]  # sparse, since a dense store is only begun if it fits
    if system.weights is not None:
        held[0].data *= system.weights[held[0].indices]
    last = system.weighed(last)
    stored = [norm(held[0].data[start:stop]) for start, stop in pairwise(held[0].indptr)]
    norms = np.concatenate([stored, row_norms(last)])
    norms = np.hypot(norms, system.regularising_norms(len(norms)))

    def adjoint(y: Array) -> Array:
        data = y[: system.data_rows]
        pulled = np.concatenate([(held[0] @ data.conj()).conj(), inner(last, data)])
        return np.asarray(pulled + system.regularising_adjoint(y)[: len(pulled)])

    def release() -> None:
        held.clear()
        store.release()

    return PaidColumns(norms, adjoint, release)
