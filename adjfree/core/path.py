"""The residual after each of a batch's successive steps, from inner products alone."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from adjfree.core.arrays import Array, norm
from adjfree.core.batch import Batch
from adjfree.core.state import State


@cache
def blas(name: str, dtype: np.dtype[Any]) -> Any:
    return get_blas_funcs(name, dtype=dtype)


@dataclass
class Path:
    """The first `steps` steps of a batch. Residuals are relative to `start`, the one before."""

    steps: int
    start: float
    squares: Array  # ‖r‖² after each step
    slopes: Array  # ⟨y, r⟩ at each step
    images: Array  # ‖y‖²
    moves: Array  # t ‖y‖²
    lengths: Array
    weight: float  # turns squares of images into a unit that all batches share

    def norm_after(self, index: int) -> float:
        return self.start * math.sqrt(max(self.squares.item(index), 0.0))

    def sums(self) -> tuple[float, float, float]:
        """Σ|⟨y, r⟩|² / ‖r‖², Σ‖y‖², and the root of Σ‖t y‖²."""
        steps = self.steps
        slopes = self.slopes[:steps]
        moved = abs(np.vdot(self.lengths[:steps], self.moves[:steps]))
        return (
            self.weight * float(np.vdot(slopes, slopes).real),
            self.weight * float(np.add.reduce(self.images[:steps])),
            self.start * math.sqrt(moved),
        )


def trace(state: State, batch: Batch, lengths: Array, eps: float) -> Path:
    """Follow the steps up to the first that may end the run, or where the sums lose accuracy."""
    start = state.residual_norm
    gram, images, slopes, unit = batch.products(state.residual, start)
    t = lengths if unit == start else lengths * unit / start
    moves = t * images
    after = slopes - blas("trmv", gram.dtype)(gram.T, t, trans=1)  # ⟨yᵢ, r⟩ after step i
    before = after + moves
    # ‖r − t y‖² = ‖r‖² − Re t̄ (⟨y, r⟩ + ⟨y, r − t y⟩)
    squares = 1 - np.add.accumulate((t.conj() * (before + after)).real)
    level = min(state.limits.level / start, 1.0)
    low = max(level * level + 8 * eps, math.sqrt(eps))
    steps = len(t)
    if not (np.minimum.reduce(squares) > low and np.maximum.reduce(squares) < 1 / eps):
        steps = int(((squares > low) & (squares < 1 / eps)).argmin())
        steps += math.isfinite(squares[steps])
        if steps and squares[steps - 1] < math.sqrt(eps):  # too much has cancelled: measure it
            rest = state.residual - np.dot(lengths[:steps], batch.images[:steps])
            squares[steps - 1] = (norm(rest) / start) ** 2
    ratio = unit / (state.system.gain or 1.0)
    return Path(steps, start, squares, before, images, moves, t, ratio * ratio)
