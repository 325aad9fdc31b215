"""The residual after each of a batch's successive steps, from inner products alone."""

import math
from dataclasses import dataclass

import numpy as np

from adjfree.core.batch import Batch, Walk
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, divided, inner, norm


@dataclass(slots=True)
class Path:
    """The first `steps` steps of a batch. Residuals are relative to `start`, the one before."""

    steps: int
    start: float
    squares: Array  # ‖r‖² after each step
    walk: Walk
    images: Array  # ‖y‖²
    moves: Array  # ‖t y‖²
    weight: float  # turns squares of images into a unit that all batches share

    def norm_after(self, index: int) -> float:
        return self.start * math.sqrt(max(self.squares.item(index), 0.0))

    def sums(self) -> tuple[float, float, float]:
        """Σ|⟨y, r⟩|² / ‖r‖², Σ‖y‖², and the root of Σ‖t y‖²."""
        steps = self.steps
        slopes = self.walk.slopes[:steps]
        return (
            self.weight * float(np.vdot(slopes, slopes).real),
            self.weight * float(np.add.reduce(self.images[:steps])),
            self.start * math.sqrt(np.add.reduce(self.moves[:steps])),
        )


def trace(state: RunState, batch: Batch, lengths: Array, eps: float) -> Path:
    """Follow the steps up to the first that may end the run, or where the sums lose accuracy."""
    start, (_, images, unit) = state.residual_norm, batch.scaled
    walk = batch.walk
    # By value: a step rule may have changed what `descend` gave it, also in place.
    if walk is None or walk.lengths.tobytes() != lengths.tobytes():
        walk = _walk(state, batch, lengths)
    t = walk.scaled_lengths
    # ‖r − t y‖² = ‖r‖² − 2 Re t̄ ⟨y, r⟩ + ‖t y‖²
    moves = (t.conj() * (t * images)).real
    squares = np.add.accumulate(moves - 2 * (t.conj() * walk.slopes).real)
    squares += 1
    level = min(state.level / start, 1.0)
    low = max(level * level + 8 * eps, math.sqrt(eps))
    steps = len(t)
    if not (np.minimum.reduce(squares) > low and np.maximum.reduce(squares) < 1 / eps):
        steps = int(((squares > low) & (squares < 1 / eps)).argmin())
        steps += math.isfinite(squares[steps])
        if steps and squares[steps - 1] < math.sqrt(eps):  # too much has cancelled: measure it
            rest = state.residual - np.dot(lengths[:steps], batch.images[:steps])
            squares[steps - 1] = (norm(rest) / start) ** 2
    ratio = unit / (state.system.gain or 1.0)
    return Path(steps, start, squares, walk, images, moves, ratio * ratio)


def _walk(state: RunState, batch: Batch, lengths: Array) -> Walk:
    """For a step rule that found its lengths in its own way."""
    images, _, unit = batch.scaled
    t = divided(lengths * unit, state.residual_norm)
    slopes = inner(images, divided(state.residual, state.residual_norm))
    if len(t) > 1:
        slopes -= np.tril(inner(images, images), -1) @ t
    return Walk(lengths, t, slopes)
