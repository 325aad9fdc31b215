"""One pass that keeps the matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, NoReturn

import numpy as np
from scipy import sparse

from adjfree.core.errors import Finished
from adjfree.core.result import Status
from adjfree.core.sampler import Sampler
from adjfree.core.state import BASE_PAIRS, State
from adjfree.core.step import StepRule
from adjfree.engine import passes
from adjfree.engine.loop import Engine
from adjfree.engine.solver import Solver
from adjfree.engine.system import System
from adjfree.linalg.arrays import Array, inner, norm, row_norms
from adjfree.samplers.probed import ProbedDirections
from adjfree.solvers.columns import ColumnStore
from adjfree.solvers.finish import finish
from adjfree.solvers.known import Known


@dataclass(frozen=True)
class Capture(Solver):
    """Evaluate every column once, keep them sparse or dense, and finish with SciPy."""

    name: ClassVar[str] = "capture"

    def least_memory(self, system: System) -> int:
        return (BASE_PAIRS + 4) * system.pair_bytes

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> None:
        engine.state.begin(self.name)
        engine.watch.review()
        if not collect(engine.state):
            raise Finished(Status.OUT_OF_MEMORY)
        finish_captured(engine)


def collect(state: State, heir: ProbedDirections | None = None) -> bool:
    """Run the pass, and say whether the columns fit. If not, `heir` gets what was paid for."""
    system, store = state.system, ColumnStore(state)
    handover = 0 if heir is None else (heir.width_for(state) + 2) * system.dtype.itemsize
    for indices in passes.chunks(state, store.notes):
        columns, done = system.data_columns(indices), int(indices[-1]) + 1
        reserve = handover * (done + state.chunk) if done < system.d else 0
        if not store.add(columns, reserve + system.pair_bytes):
            if heir is not None:
                _hand_over(state, store, columns, heir)
            return False
        del columns
    return True


def finish_captured(engine: Engine, origin: Array | None = None) -> NoReturn:
    store = ColumnStore(engine.state)
    store.compact()
    rows = store.rows()
    finish(engine, Known(engine.state, rows, engine.state.room - store.nbytes), origin)


def _hand_over(state: State, store: ColumnStore, last: Array, heir: ProbedDirections) -> None:
    system, held = state.system, [store.rows()]
    assert sparse.issparse(held[0])  # a dense store is only begun if it fits
    stored = [norm(values) for values in _row_values(held[0])]
    norms = np.hypot(np.concatenate([stored, row_norms(last)]), system.damp)

    def transpose(y: Array) -> Array:
        data = y[: system.data_rows]
        pulled = np.concatenate([(held[0] @ data.conj()).conj(), inner(last, data)])
        return pulled + system.damp * y[len(data) :][: len(pulled)] if system.damp else pulled

    def free() -> None:
        held.clear()
        store.notes.clear()
        del state.notes["capture"]

    heir.inherit(state, norms, transpose, free)


def _row_values(rows: sparse.csr_array) -> Iterator[Array]:
    return (rows.data[start:stop] for start, stop in pairwise(rows.indptr))
