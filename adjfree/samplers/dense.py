"""Isotropic random directions with no zero entries: E[x xᵀ] = I."""

import math
from dataclasses import dataclass

import numpy as np

from adjfree.core.sampler import RandomSampler
from adjfree.kernels.normal import standard_normal
from adjfree.kernels.row_passes import unpack_signs
from adjfree.linalg.arrays import Array


@dataclass(frozen=True)
class Normal(RandomSampler):
    """Standard normal entries."""

    def sample(self, rng: np.random.Generator, count: int, dim: int) -> Array:
        return standard_normal(rng, count, dim)

    def constant(self, dim: int) -> float:
        return dim + 2


@dataclass(frozen=True)
class Spherical(RandomSampler):
    """Uniform on the sphere of radius √d."""

    def sample(self, rng: np.random.Generator, count: int, dim: int) -> Array:
        rows = standard_normal(rng, count, dim)
        rows *= (math.sqrt(dim) / np.sqrt(np.vecdot(rows, rows)))[:, None]
        return rows

    def constant(self, dim: int) -> float:
        return dim


@dataclass(frozen=True)
class Rademacher(RandomSampler):
    """Entries ±1 with equal chance; the cheapest to draw."""

    def sample(self, rng: np.random.Generator, count: int, dim: int) -> Array:
        # Whole words for each row, so that the rows do not depend on how they are batched.
        words = rng.integers(1 << 64, size=(count, math.ceil(dim / 64)), dtype=np.uint64)
        return unpack_signs(words.astype("<u8", copy=False).view(np.uint8), dim)

    def constant(self, dim: int) -> float:
        return dim
