"""Dense and sparse matrices."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.operator import Explicit
from adjfree.kernels.products import instructions_for_matrix, sparse_images
from adjfree.linalg.arrays import Array

_DENSE_FROM = 0.15  # from this share of entries on, a dense product with a batch is faster
_DENSE_FROM_COMPILED = 0.3  # the same against the compiled sparse product
_CACHED_COLUMNS = 4096  # up to here, the compiled product's vectors stay in a cache of 1 MB
_TINY = 1 << 12  # up to this many entries, the overhead of a sparse product decides


class MatrixOperator(Explicit):
    """A NumPy array or a SciPy CSR array."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape, self.dtype = matrix, matrix.shape, matrix.dtype
        self._for_batches = matrix

    @classmethod
    def checked(cls, entries: Any) -> "MatrixOperator":
        matrix = entries if sparse.issparse(entries) else checks.finite_array("A", entries)
        if matrix.ndim != 2 or 0 in matrix.shape:
            raise InputError(f"A must have rows and columns, but its shape is {matrix.shape}")
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix)
            try:
                matrix.check_format()  # SciPy's products trust the indices
            except ValueError as error:
                raise InputError(f"A is not a valid sparse matrix: {error}") from error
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
        if not faster_dense or dense_bytes > spare_bytes:
            return MatrixOperator(matrix), 0
        # Dense with or without the kernel, or the solvers' plans for memory would depend on it.
        operator = MatrixOperator(matrix.toarray())
        if dtype == self.dtype and _kernel_beats_blas(self.matrix):
            operator._for_batches = self.matrix
        return operator, dense_bytes

    @property
    def concurrency(self) -> int:
        return 32

    def apply(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x)

    def apply_many(self, rows: Array) -> Array:
        if isinstance(self._for_batches, np.ndarray):
            return np.asarray(rows @ self._for_batches.T)
        return sparse_images(self._for_batches, rows)

    def columns(self, indices: Array, dtype: np.dtype[Any]) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return np.asarray(self.matrix.T[indices])
        return np.asarray(self._transpose[indices].toarray())

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self.matrix.T @ y.conj()).conj()

    @cached_property
    def _transpose(self) -> Any:
        return self.matrix.T.tocsr()


def _kernel_beats_blas(matrix: Any) -> bool:
    rows, columns = matrix.shape
    is_sparse_enough = matrix.nnz < _DENSE_FROM_COMPILED * rows * columns
    has_the_size = rows * columns > _TINY and columns <= _CACHED_COLUMNS
    return bool(is_sparse_enough and has_the_size and instructions_for_matrix(matrix))
