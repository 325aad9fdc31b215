"""The linear maps of a penalised problem, scaled, with what the methods need to know of them."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import LinearOperator

from adjfree.linalg.arrays import Array, norm

_PROBES = 16  # an estimated column norm is then over twice too large with a chance of 1e-7
_OVERESTIMATE = 2.0
_THIN = 4  # entries a row; a copy by rows then takes a few vectors, and halves a product's time
_SLAB_BYTES = 2**19  # columns are formed in slabs that stay in the cache
_NEIGHBOURS = 3  # a spectrum is smooth, so the mean over so many frequencies an axis cuts its noise


def power_of_two(size: float) -> float:
    """A unit near `size`, by which one can divide without rounding."""
    return math.ldexp(1.0, math.frexp(size)[1] - 1) if size else 1.0


class Term:
    """M = matrix / unit, with columns of a size near 1. `matrix` is real, and may be an operator.

    `grid` is the shape of x, and `pause` is called before each product.
    """

    def __init__(self, matrix: Any, grid: tuple[int, ...], pause: Callable[[], None]) -> None:
        if matrix.dtype != float and not isinstance(matrix, LinearOperator):
            matrix = matrix.astype(float)  # else every product would convert it
        self.matrix, self.grid, self.pause = matrix, grid, pause
        self.is_explicit = not isinstance(matrix, LinearOperator)
        self._transpose = matrix.T if self.is_explicit else matrix.H
        self.m, self.d = (int(side) for side in matrix.shape)
        if sparse.issparse(matrix) and matrix.nnz <= _THIN * max(self.m, self.d):
            self._transpose = self._transpose.tocsr()
        pause()
        probe = np.random.default_rng(0).standard_normal(self.d)
        image = np.asarray(matrix @ probe, float)
        self.unit = power_of_two(norm(image) / norm(probe))
        self.sample = image / self.unit

    def apply(self, x: Array) -> Array:
        self.pause()
        return np.asarray(self.matrix @ x / self.unit, float)

    def adjoint(self, y: Array) -> Array:
        self.pause()
        return np.asarray(self._transpose @ y / self.unit, float)

    @property
    def entries(self) -> int:
        """The multiplications of one product; for an operator, about those of a pair of FFTs."""
        return int(self.matrix.size) if self.is_explicit else 100 * max(self.m, self.d)

    @cached_property
    def squares(self) -> Array:
        """The diagonal of MᵀM: exact for a matrix, estimated for an operator."""
        if not self.is_explicit:
            return self._diagonals[0]
        if sparse.issparse(self.matrix):
            scaled = self.matrix / self.unit
            return np.asarray(scaled.multiply(scaled).sum(axis=0)).ravel()
        return np.asarray(sum(np.square(slab).sum(axis=0) for slab in self._row_slabs()))

    @cached_property
    def column_norms(self) -> Array:
        """Lower bounds, as a verdict needs them."""
        return np.sqrt(self.squares) / (1.0 if self.is_explicit else _OVERESTIMATE)

    @cached_property
    def spectrum(self) -> Array:
        """The diagonal of MᵀM in the cosine basis of the grid, estimated."""
        return np.asarray(ndimage.uniform_filter(self._diagonals[1], _NEIGHBOURS)).clip(0)

    @cached_property
    def gram(self) -> Array:
        """MᵀM as a dense array."""
        if isinstance(self.matrix, np.ndarray):
            return np.asarray(sum(slab.T @ slab for slab in self._row_slabs()))
        return np.hstack([self.adjoint(slab) for slab in self._column_slabs()])

    @cached_property
    def compressed(self) -> Any:
        """M as a sparse array."""
        if self.is_explicit:
            return sparse.csr_array(self.matrix) / self.unit
        return sparse.hstack(list(map(sparse.csr_array, self._column_slabs())), format="csr")

    @cached_property
    def _diagonals(self) -> tuple[Array, Array]:
        """For random signs y and any orthogonal Q, the mean of (Q Mᵀy)² is diag(Q MᵀM Qᵀ)."""
        signs = np.random.default_rng(1).choice([-1.0, 1.0], (self.m, _PROBES))
        plain, cosine = np.zeros(self.d), np.zeros(self.grid)
        for pulled in self.adjoint(signs).T:  # at once, as one pass may serve them all
            plain += pulled**2 / _PROBES
            cosine += fft.dctn(pulled.reshape(self.grid), norm="ortho") ** 2 / _PROBES
        return plain, cosine

    def _row_slabs(self) -> Iterator[Array]:
        height = max(_SLAB_BYTES // (8 * self.d), 1)
        for start in range(0, self.m, height):
            self.pause()
            yield self.matrix[start : start + height] / self.unit

    def _column_slabs(self) -> Iterator[Array]:
        width = max(_SLAB_BYTES // (8 * max(self.m, self.d)), 1)
        for start in range(0, self.d, width):
            yield self.apply(np.eye(self.d, min(width, self.d - start), -start))
