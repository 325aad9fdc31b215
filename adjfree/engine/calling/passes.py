"""Passes over the columns of A, which can be interrupted and resumed.

Entry i of Aᴴu is ⟨A eᵢ, u⟩, so one pass gives the transpose product for any number of vectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adjfree.engine.records import Record
from adjfree.engine.reporting import outlook
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array


@dataclass(eq=False)
class Pass(Record):
    """The base of a record that a pass fills. `column` is the first that is still to do."""

    column: int = 0


def chunks(state: RunState, place: Pass) -> Iterator[Array]:
    """The indices of the columns still to do, a few at a time."""
    meter = state.system.meter
    state.task = range(meter.count - place.column, meter.count - place.column + state.dim)
    while (start := place.column) < state.dim:
        state.pause()
        state.recount_workers()
        outlook.warn_of_a_long_pass(state, state.dim - start)
        stop = start + int(min(state.chunk, state.dim - start, max(1, meter.left)))
        yield np.arange(start, stop)
        place.column = stop
    state.task = None


def can_finish(state: RunState, done: int = 0, extra: int = 0) -> bool:
    """Whether the budget pays for a pass from column `done` on, and `extra` more evaluations."""
    return bool(state.system.meter.left >= state.dim - done + extra)
