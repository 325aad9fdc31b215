"""Smooth gains as polynomials, which match an analytic gain to rounding at a modest degree."""

import math

import numpy as np

from adjfree.linalg.arrays import Array, real_type
from adjfree.structures.kronecker import along_axes

_MOST_VECTORS, _ANY_ENTRIES = 8, 1 << 16  # of the grid's size, for the basis of one long axis


class Polynomials:
    """An orthonormal basis on a grid, of at most this degree along each axis.

    Its members diagonalise the differences, as cosines do. `roughness` has, for each axis, the
    squared norms of their differences.
    """

    def __init__(self, shape: tuple[int, ...], degree: int) -> None:
        self._factors, self.roughness = [], []
        for size in shape:
            places, highest = np.linspace(-1, 1, size), min(degree, highest_degree(shape), size - 1)
            basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(places, highest))[0]
            differences = np.diff(basis, axis=0)
            roughness, turn = np.linalg.eigh(differences.T @ differences)
            self._factors.append(basis @ turn)
            self.roughness.append(roughness.clip(0))
        self.shape = tuple(factor.shape[1] for factor in self._factors)

    def coefficients(self, values: Array) -> Array:
        return along_axes([factor.T for factor in self._like(values)], values)

    def values(self, coefficients: Array) -> Array:
        return along_axes(self._like(coefficients), coefficients)

    def _like(self, array: Array) -> list[Array]:
        return [factor.astype(real_type(array.dtype), copy=False) for factor in self._factors]


def highest_degree(shape: tuple[int, ...]) -> int:
    """Beyond it, the basis would be large beside the grid, or smooth no longer."""
    longest = max(shape)
    return min(max(_MOST_VECTORS * math.prod(shape), _ANY_ENTRIES) // longest, longest // 4)
