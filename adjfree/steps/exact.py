"""The exact line search of random descent."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core.batch import Batch, UnitVectors
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.engine.state import RunState
from adjfree.engine.stepping.successive import descend
from adjfree.linalg.arrays import Array, row_norms

ROUNDING_IMAGE = 4  # in units of precision · gain · ‖p‖: an image this short may be all rounding
_LONG_DIRECTION = 4  # ‖p‖² / d, which isotropic directions keep near 1


@dataclass(frozen=True)
class ExactLineSearch(StepRule):
    """Minimise the residual along each direction in turn: t = ⟨A p, r⟩ / ‖A p‖²."""

    span: ClassVar[int] = 1024

    def lengths(self, state: State, batch: Batch) -> Array:
        assert isinstance(state, RunState)
        squares = batch.scaled.squares
        if (void := _void_images(state, batch)) is not None:
            squares = np.where(void, np.inf, squares)
        return descend(state, batch, squares)


def _void_images(state: RunState, batch: Batch) -> Array | None:
    """Which images are zero or mere rounding; a step along those would ruin x."""
    system, (_, squares, unit) = state.system, batch.scaled
    noise = 0.0  # a column is exact, however small
    if not isinstance(batch.vectors, UnitVectors):
        noise = ROUNDING_IMAGE * system.precision * system.gain / unit
    tiny = float(np.finfo(squares.dtype).tiny)
    if np.minimum.reduce(squares) > max(_LONG_DIRECTION * state.dim * noise * noise, tiny):
        return None
    floor = noise * row_norms(batch.directions) if noise else 0.0
    return np.asarray(squares <= np.maximum(floor * floor, tiny))
