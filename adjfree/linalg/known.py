"""A matrix that can be multiplied from both sides, at no cost in evaluations."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.linalg.arrays import Array, divided, is_safe_square, norm, real_type

_SLAB = 1 << 13  # entries at a time: enough to hide Python's overhead, too few to count as memory
_EVEN = 10.0  # norms within this factor: scaling could gain no more than that in the condition


class KnownMatrix:
    """[A; damp·I], or A alone without damping.

    `matrix` is an array, a sparse array or a LinearOperator with `rmatvec`. It is never changed.
    It is copied only if it is sparse and not canonical CSR or CSC. A LinearOperator needs
    `column_norms`, without damping, which may be rough; a column whose norm is given as zero takes
    no part in a solve. `pause` is called before every product, and may raise to end the work.
    `nbytes` is what was spent on making `matrix`, if the memory for solving must pay for that.
    """

    def __init__(
        self,
        matrix: Any,
        *,
        damp: float = 0.0,
        column_norms: Array | None = None,
        pause: Callable[[], object] = lambda: None,
        nbytes: int = 0,
    ) -> None:
        self.nbytes = nbytes
        self.is_sparse, self.is_dense = sparse.issparse(matrix), isinstance(matrix, np.ndarray)
        if self.is_sparse and not (matrix.format in ("csr", "csc") and matrix.has_canonical_format):
            matrix = sparse.csr_array(matrix, copy=True)
            matrix.sum_duplicates()
        self.matrix, self.damp, self.pause = matrix, float(damp), pause
        self._transpose = matrix.T if self.is_sparse or self.is_dense else None
        self.data_rows, columns = (int(side) for side in matrix.shape)
        self.shape = (self.data_rows + (columns if damp else 0), columns)
        self.dtype: np.dtype[Any] = np.dtype(matrix.dtype)
        if column_norms is None:
            if self._transpose is None:
                raise TypeError("A LinearOperator needs column_norms.")
            column_norms = norms_of_columns(matrix)
        self._set_norms(np.hypot(column_norms, damp, dtype=float))

    def _set_norms(self, norms: Array) -> None:
        self.column_norms, self.largest_norm = norms, float(norms.max(initial=0.0))
        # Dividing by these equilibrates the columns, and leaves the empty ones at zero.
        scales = norms if norms.all() else np.where(norms > 0, norms, math.inf)
        self.scales: Array = scales.astype(real_type(self.dtype), copy=False)
        self.least_norm = float(self.scales.min(initial=math.inf))
        self.is_even = self.largest_norm <= _EVEN * self.least_norm

    def with_least_norm(self, floor: float) -> "KnownMatrix":
        """The same matrix, where fainter columns have the errors of one with the norm `floor`."""
        raised = copy.copy(self)
        raised._set_norms(np.where(self.column_norms > 0, self.column_norms.clip(floor), 0))
        return raised

    def apply(self, x: Array) -> Array:
        self.pause()
        image = np.asarray(self.matrix @ x, self.dtype)
        return np.concatenate([image, self.damp * x]) if self.damp else image

    def adjoint(self, y: Array) -> Array:
        data = y[: self.data_rows]
        if self._transpose is None:
            pulled = np.asarray(self.matrix.rmatvec(data), self.dtype)
        else:
            pulled = np.asarray(self._transpose @ data.conj()).conj()
        return pulled + self.damp * y[self.data_rows :] if self.damp else pulled

    def stationarity(self, residual: Array) -> float:
        """max |aⱼᴴ r| / (‖aⱼ‖ ‖r‖) over the nonzero columns, which no unit changes.

        This is the test `gtol` of MINPACK (Moré, Garbow and Hillstrom, ANL-80-74).
        """
        gradient = self.adjoint(divided(residual, norm(residual) or 1.0))
        return float((np.abs(gradient) / self.scales).max(initial=0.0))

    def rounding(self, x: Array, precision: float) -> float:
        """About the error of A x, if every column is off by `precision` times its norm."""
        return precision * norm(self.column_norms * np.abs(x))

    def equilibrated(self, dtype: np.dtype[Any], rows: slice = slice(None)) -> Array:
        """A dense copy of these rows in Fortran order, each column divided by its whole norm."""
        start, stop, _ = rows.indices(self.shape[0])
        block = np.zeros((stop - start, self.shape[1]), dtype, order="F")
        data = slice(start, max(start, min(stop, self.data_rows)))
        top = block[: data.stop - start]
        if len(top) and self.is_dense:
            top[:] = self.matrix[data]
        elif len(top) and self.is_sparse:
            part = self.matrix if len(top) == self.data_rows else self.matrix[data]
            for row, column, values in _entries(part):
                top[row, column] = values
        elif len(top):
            for index in range(self.shape[1]):
                top[:, index] = self.apply(np.eye(1, self.shape[1], index, self.dtype)[0])[data]
        damped = np.arange(max(start, self.data_rows), stop)
        block[damped - start, damped - self.data_rows] = self.damp
        block.real /= self.scales  # by parts, as complex division overflows for tiny divisors
        if dtype.kind == "c":
            block.imag /= self.scales
        return block

    def sparse_copy(self, dtype: np.dtype[Any], scales: Array) -> sparse.csc_array:
        """The whole of a sparse matrix, damping included, with its columns divided by `scales`."""
        whole = sparse.csc_array(self.matrix, dtype=dtype, copy=True)
        if self.damp:
            damping = self.damp * sparse.eye_array(self.shape[1], dtype=dtype, format="csc")
            whole = sparse.vstack([whole, damping], format="csc")
        whole.data /= np.repeat(scales, np.diff(whole.indptr))
        return whole


def norms_of_columns(matrix: Any, weights: Array | None = None) -> Array:
    """In double precision, for entries of any size. `weights` multiply the rows."""
    count = matrix.shape[1]
    largest, squares = np.full(count, np.finfo(float).tiny), np.zeros(count)
    if sparse.issparse(matrix):
        for columns, sizes in _sizes(matrix, weights):
            np.maximum.at(largest, columns, sizes)
        for columns, sizes in _sizes(matrix, weights):
            np.add.at(squares, columns, (sizes / largest[columns]) ** 2)
        return np.asarray(largest * np.sqrt(squares))
    with np.errstate(over="ignore", under="ignore"):
        for part in (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,):
            if weights is None:
                squares += np.einsum("ij,ij->j", part, part, dtype=float)
            else:
                squares += np.einsum("ij,i,ij,i->j", part, weights, part, weights, dtype=float)
    norms = np.sqrt(squares)
    for index, square in enumerate(squares.tolist()):
        if not is_safe_square(square, squares.dtype):
            norms[index] = norm(matrix[:, index] * (1 if weights is None else weights))
    return norms


def _sizes(matrix: Any, weights: Array | None) -> Iterator[tuple[Any, Array]]:
    """The columns and the weighted absolute values of the entries, a slab at a time."""
    for rows, columns, values in _entries(matrix, with_rows=weights is not None):
        sizes = np.abs(values).astype(float, copy=False)
        yield columns, sizes if weights is None else sizes * weights[rows]


def _entries(matrix: Any, *, with_rows: bool = True) -> Iterator[tuple[Any, Any, Array]]:
    """The rows, columns and values of a CSR or CSC array, a slab at a time."""
    by_rows, ends = matrix.format == "csr", matrix.indptr
    for start in range(0, matrix.nnz, _SLAB):
        stop, lines = min(start + _SLAB, matrix.nnz), None
        if with_rows or not by_rows:
            first, last = ends.searchsorted(np.array([start, stop - 1], ends.dtype), "right") - 1
            counts = np.diff(ends[first : last + 2].clip(start, stop))
            lines = np.repeat(np.arange(first, last + 1), counts)
        places, values = matrix.indices[start:stop], matrix.data[start:stop]
        yield (lines, places, values) if by_rows else (places, lines, values)
