"""The interface for sources of directions."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from adjfree.core.batch import Directions, UnitVectors
from adjfree.core.errors import InputError
from adjfree.core.state import State
from adjfree.linalg.arrays import Array, is_finite


class Sampler(ABC):
    """Which directions next?

    A sampler is an immutable setting. What it must remember belongs in `state.notes`.

    Attributes
    ----------
    independent
        True if the directions are random and do not depend on the iterate. They are then drawn
        ahead and evaluated in batches, and their slopes estimate the gradient.
    """

    independent: ClassVar[bool] = False
    _hands_over: ClassVar[bool] = False  # its rows may be overwritten, which spares a copy

    @abstractmethod
    def directions(self, state: State, count: int) -> Directions:
        """The next directions as rows of length `state.dim`.

        An independent sampler returns `count` of them, any other as many as it likes.
        """

    def constant(self, dim: int) -> float | None:
        """c with E[x xᵀ‖x‖²] = c I for `dim` unknowns, or None. The step of SGDAS needs it."""
        return None


class RandomSampler(Sampler):
    """A sampler that does not look at the state."""

    independent: ClassVar[bool] = True

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int, dim: int) -> Array:
        """An array of shape (count, dim).

        Use `rng` row by row, so that a seed gives the same rows however they are batched.
        """

    def directions(self, state: State, count: int) -> Directions:
        return self.sample(state.rng, count, state.dim)


def draw(sampler: Sampler, state: State, count: int) -> Directions:
    """The sampler's directions in the working type; if they are unusable, it is named."""
    drawn = sampler.directions(state, count)
    if isinstance(drawn, UnitVectors):
        return drawn
    culprit = f"the sampler {type(sampler).__name__}"
    rows, dtype = np.asarray(drawn), state.x.dtype
    if rows.dtype.kind not in ("biufc" if dtype.kind == "c" else "biuf"):
        raise InputError(f"{culprit} returned values of type {rows.dtype} for {dtype} unknowns")
    if not sampler.independent and rows.ndim == 2:
        count = max(len(rows), 1)
    if rows.shape != (count, state.dim):
        raise InputError(f"{culprit} returned the shape {rows.shape}, not {(count, state.dim)}")
    rows = np.array(
        rows, dtype, order="C", copy=None if sampler.independent or sampler._hands_over else True
    )
    if not is_finite(rows):
        raise InputError(f"{culprit} returned NaN or inf")
    return rows
