"""Dense and sparse matrices."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.operator import Explicit
from adjfree.linalg.arrays import Array

_DENSE_FROM = 0.15  # from this share of entries on, a dense product with a batch is faster
_SLAB = 64
_TINY = 1 << 12  # up to this many entries, the overhead of a sparse product decides


class MatrixOperator(Explicit):
    """A NumPy array or a SciPy CSR array."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape, self.dtype = matrix, matrix.shape, matrix.dtype

    @classmethod
    def checked(cls, entries: Any) -> "MatrixOperator":
        matrix = entries if sparse.issparse(entries) else checks.finite_array("A", entries)
        if matrix.ndim != 2 or 0 in matrix.shape:
            raise InputError(f"A must have rows and columns, but its shape is {matrix.shape}")
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix)
            if not matrix.has_canonical_format:
                matrix = matrix.copy()
                matrix.sum_duplicates()
            if not np.isfinite(matrix.data).all():
                raise InputError("A holds NaN or inf")
        return cls(matrix)

    def prepared(self, dtype: np.dtype[Any], spare_bytes: int) -> tuple["MatrixOperator", int]:
        """The same matrix in the working type and the faster form, and the bytes that takes."""
        matrix = self.matrix.astype(dtype, copy=False)
        size = self.shape[0] * self.shape[1]
        dense_bytes = size * dtype.itemsize
        faster_dense = sparse.issparse(matrix) and (
            matrix.nnz >= _DENSE_FROM * size or size <= _TINY
        )
        if faster_dense and dense_bytes <= spare_bytes:
            return MatrixOperator(matrix.toarray()), dense_bytes
        return MatrixOperator(matrix), 0

    @property
    def concurrency(self) -> int:
        return 32

    def apply(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x)

    def apply_many(self, rows: Array) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return np.asarray(rows @ self.matrix.T)
        # In slabs that stay in the cache; SciPy wants the vectors as columns.
        images = np.empty((len(rows), self.shape[0]), np.result_type(rows, self.matrix.dtype))
        for start in range(0, len(rows), _SLAB):
            images[start : start + _SLAB] = (self.matrix @ rows[start : start + _SLAB].T).T
        return images

    def columns(self, indices: Array, dtype: np.dtype[Any]) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return np.asarray(self.matrix.T[indices])
        return np.asarray(self._transpose[indices].toarray())

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self.matrix.T @ y.conj()).conj()

    @cached_property
    def _transpose(self) -> Any:
        return self.matrix.T.tocsr()
