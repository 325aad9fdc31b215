"""The pass that keeps the columns, and what becomes of them."""

from itertools import pairwise

import numpy as np

from adjfree.engine import columns, passes
from adjfree.engine.ending import Ending
from adjfree.engine.loop import Engine
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, inner, norm, row_norms
from adjfree.samplers.probed import PaidColumns
from adjfree.solvers import kept_model
from adjfree.solvers.columns import ColumnStore
from adjfree.solvers.finish import finish
from adjfree.solvers.known import as_known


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
    known = as_known(state, store.rows().T)
    if len(rounding := columns.rounding_columns(state, known.column_norms)):
        del known
        if system.weights is None:  # else they may be columns of A that only the weights hide
            store.clear(rounding)
        known = as_known(state, store.rows().T, None if system.weights is None else rounding)
    kept_model.keep_columns(state)
    return finish(engine, known, state.model_room - store.nbytes, origin)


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
