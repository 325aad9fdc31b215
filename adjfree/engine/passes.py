"""Passes over the columns of A, which can be interrupted and resumed.

Entry i of Aᴴu is ⟨A eᵢ, u⟩, so one pass gives the transpose product for any number of vectors.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adjfree.core.state import State
from adjfree.linalg.arrays import Array


def chunks(state: State, notes: dict[str, Any]) -> Iterator[Array]:
    """The indices of the columns still to do, a few at a time; `notes` keeps the place."""
    while (start := notes.setdefault("column", 0)) < state.dim:
        state.pause()
        affordable = max(1, state.system.meter.left)
        stop = start + int(min(state.chunk, state.dim - start, affordable))
        yield np.arange(start, stop)
        notes["column"] = stop


def can_finish(state: State, notes: dict[str, Any], extra: int = 0) -> bool:
    """Whether the budget pays for the rest of this pass and `extra` more evaluations."""
    return bool(state.system.meter.left >= state.dim - notes.get("column", 0) + extra)
