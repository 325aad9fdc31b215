"""The exact line search of random descent."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core.arrays import Array, row_norms
from adjfree.core.batch import Batch, Products, UnitVectors
from adjfree.core.path import blas
from adjfree.core.state import State
from adjfree.core.step import StepRule


@dataclass(frozen=True)
class ExactLineSearch(StepRule):
    """Minimise the residual along each direction in turn: t = ⟨A p, r⟩ / ‖A p‖²."""

    span: ClassVar[int] = 64

    def lengths(self, state: State, batch: Batch) -> Array:
        products = batch.products(state.residual, state.residual_norm)
        gram, slopes = products.gram, products.slopes
        if (void := _void_images(state, batch, products)) is not None:
            gram, slopes = np.where(void[:, None], 0, gram), np.where(void, 0, slopes)
            gram[void, void] = 1
        # The successive steps solve tril(G) t = Yᴴr.
        lengths: Array = blas("trsv", gram.dtype)(gram.T, slopes, trans=1)
        return lengths * state.residual_norm / products.unit


def _void_images(state: State, batch: Batch, products: Products) -> Array | None:
    """Which images are zero or mere rounding; a step along those would ruin x."""
    system, squares = state.system, products.squares
    noise = 0.0  # a column is exact, however small
    if not isinstance(batch.vectors, UnitVectors):
        noise = 4 * system.precision * system.gain / products.unit
    tiny = float(np.finfo(squares.dtype).tiny)
    if np.minimum.reduce(squares) > max(4 * state.dim * noise * noise, tiny):
        return None
    floor = noise * row_norms(batch.directions) if noise else 0.0
    return np.asarray(squares <= np.maximum(floor * floor, tiny))
