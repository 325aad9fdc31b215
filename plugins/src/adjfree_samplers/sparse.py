"""A sampler without memory: subclass `RandomSampler` and write `sample`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import adjfree


@dataclass(frozen=True)
class SparseRademacher(adjfree.RandomSampler):
    """Random signs at a share `density` of the places, scaled to the length √d.

    The number of nonzero entries is fixed, and at least one, so no direction is zero.
    """

    density: float = 0.1

    def __post_init__(self) -> None:
        if not 0 < self.density <= 1:
            raise adjfree.InputError(f"density must be above 0 and at most 1, not {self.density}")

    def sample(self, rng: np.random.Generator, count: int, dim: int) -> NDArray[np.float64]:
        nonzeros = max(1, round(self.density * dim))
        # One draw gives both place and sign, so the rows do not depend on how they are batched.
        rows = rng.uniform(-1, 1, (count, dim))
        places = np.argpartition(np.abs(rows), nonzeros - 1, axis=1)[:, :nonzeros]
        entries = np.copysign(math.sqrt(dim / nonzeros), np.take_along_axis(rows, places, axis=1))
        rows.fill(0)
        np.put_along_axis(rows, places, entries, axis=1)
        return rows

    def constant(self, dim: int) -> float:
        return dim
