"""The one type of matrix on which every method works: the user's, a captured one, or a model."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.linalg import norms
from adjfree.linalg.arrays import Array, divided, norm, real_type

_EVEN = 10.0  # norms within this factor: scaling could gain no more than that in the condition
_INDEX_BYTES = 8  # for each sparse entry, at most
_SLAB_BYTES = 2**19  # rows and columns are formed in slabs that stay in the cache


class Matrix:
    """[source / unit; damp·I], or the first part alone without damping.

    Parameters
    ----------
    source
        An array, a sparse array, or a LinearOperator with `rmatvec`. It is never changed.
    column_norms
        Those of `source`, which may be rough. By default they come from its entries, or are
        estimated. A column whose norm is zero takes no part in a solve.
    pause
        Called before every product. It may raise to end the work.
    nbytes
        What was spent on making `source`, if the memory for solving must pay for that.
    is_slow
        True if a product with the adjoint takes a pass over A. That product then gets many vectors
        at once, and an iteration reports each of its steps.
    """

    def __init__(
        self,
        source: Any,
        *,
        damp: float = 0.0,
        unit: float = 1.0,
        column_norms: Array | None = None,
        pause: Callable[[], object] = lambda: None,
        nbytes: int = 0,
        is_slow: bool = False,
    ) -> None:
        self.is_sparse, self.is_dense = sparse.issparse(source), isinstance(source, np.ndarray)
        self.has_entries = self.is_sparse or self.is_dense
        self.source = source = norms.canonical(source) if self.is_sparse else source
        self.damp, self.unit, self.pause = float(damp), unit, pause
        self.nbytes, self.is_slow = nbytes, is_slow
        self.transpose = source.T if self.has_entries else None
        self.source_rows, columns = (int(side) for side in source.shape)
        self.shape = (self.source_rows + (columns if damp else 0), columns)
        self.dtype: np.dtype[Any] = np.dtype(source.dtype)
        if column_norms is not None:
            self.source_norms = np.asarray(column_norms, float)

    @cached_property
    def source_norms(self) -> Array:
        if self.has_entries:
            return norms.column_norms(self.source)
        return norms.root_mean_square(self.sketch()) * self.unit

    @cached_property
    def column_norms(self) -> Array:
        lengths = self.source_norms if self.unit == 1 else self.source_norms / self.unit
        return np.hypot(lengths, self.damp) if self.damp else lengths

    @cached_property
    def scales(self) -> Array:
        """Dividing by these equilibrates the columns, and leaves the empty ones at zero."""
        lengths = self.column_norms
        scales = lengths if lengths.all() else np.where(lengths > 0, lengths, math.inf)
        return scales.astype(real_type(self.dtype), copy=False)

    @cached_property
    def largest_norm(self) -> float:
        return float(self.column_norms.max(initial=0.0))

    @cached_property
    def least_norm(self) -> float:
        """Of the columns that are not empty."""
        return float(self.scales.min(initial=math.inf))

    @property
    def is_even(self) -> bool:
        return self.largest_norm <= _EVEN * self.least_norm

    @property
    def bytes_of_a_copy(self) -> int:
        """Of the entries."""
        index = _INDEX_BYTES if self.is_sparse else 0
        return int(self.source.size * (self.dtype.itemsize + index))

    def with_source(self, source: Any, column_norms: Array | None) -> "Matrix":
        """A matrix with the same settings."""
        return Matrix(
            source,
            damp=self.damp,
            unit=self.unit,
            column_norms=column_norms,
            pause=self.pause,
            nbytes=self.nbytes,
            is_slow=self.is_slow,
        )

    def with_least_norm(self, floor: float) -> "Matrix":
        """The same matrix, where fainter columns have the errors of one with the norm `floor`."""
        raised = np.where(self.column_norms > 0, self.source_norms.clip(floor * self.unit), 0)
        return self.with_source(self.source, raised)

    def apply(self, x: Array) -> Array:
        self.pause()
        image = self._in_unit(self.source @ x)
        return np.concatenate([image, self.damp * x]) if self.damp else image

    def adjoint(self, y: Array) -> Array:
        pulled = self._source_adjoint(y[: self.source_rows])
        return pulled + self.damp * y[self.source_rows :] if self.damp else pulled

    def sketch(self) -> Iterator[Array]:
        """The adjoint of the undamped rows times each of a few standard normal vectors."""
        vectors = norms.normal_vectors(self.source_rows, self.dtype)
        if self.is_slow:
            yield from self._source_adjoint(np.column_stack(list(vectors))).T
            return
        for vector in vectors:
            self.pause()
            yield self._source_adjoint(vector)

    def stationarity(self, residual: Array) -> float:
        """max |aⱼᴴ r| / (‖aⱼ‖ ‖r‖) over the nonzero columns, which no unit changes.

        This is the test `gtol` of MINPACK (Moré, Garbow and Hillstrom, ANL-80-74).
        """
        gradient = self.adjoint(divided(residual, norm(residual) or 1.0))
        return float((np.abs(gradient) / self.scales).max(initial=0.0))

    def rounding(self, x: Array, precision: float) -> float:
        """About the error of A x, if every column is off by `precision` times its norm."""
        return precision * norm(self.column_norms * np.abs(x))

    @cached_property
    def squares(self) -> Array:
        """The diagonal of AᴴA."""
        return self.column_norms**2

    @cached_property
    def gram(self) -> Array:
        """AᴴA as a dense array."""
        if not self.is_dense:
            return np.hstack([self.adjoint(slab) for slab in self._column_slabs()])
        gram = np.diag(np.full(self.shape[1], self.damp**2, self.dtype))
        height = max(_SLAB_BYTES // (self.dtype.itemsize * self.shape[1]), 1)
        for start in range(0, self.source_rows, height):
            self.pause()
            slab = self.source[start : start + height] / self.unit
            gram += slab.conj().T @ slab
        return gram

    @cached_property
    def compressed(self) -> Any:
        """The whole as a CSR array."""
        if self.has_entries:
            return self.sparse_copy(self.dtype, np.ones(self.shape[1])).tocsr()
        return sparse.hstack(list(map(sparse.csr_array, self._column_slabs())), format="csr")

    def equilibrated(self, dtype: np.dtype[Any], rows: slice = slice(None)) -> Array:
        """A dense copy of these rows in Fortran order, each column divided by its whole norm."""
        start, stop, _ = rows.indices(self.shape[0])
        block = np.zeros((stop - start, self.shape[1]), dtype, order="F")
        data = slice(start, max(start, min(stop, self.source_rows)))
        top = block[: data.stop - start]
        if len(top) and self.is_dense:
            top[:] = self.source[data]
        elif len(top) and self.is_sparse:
            part = self.source if len(top) == self.source_rows else self.source[data]
            for row, column, values in norms.triplets(part):
                top[row, column] = values
        elif len(top):
            for index in range(self.shape[1]):
                self.pause()
                top[:, index] = (self.source @ np.eye(1, self.shape[1], index, self.dtype)[0])[data]
        damped = np.arange(max(start, self.source_rows), stop)
        block[damped - start, damped - self.source_rows] = self.damp * self.unit
        # By parts, as complex division overflows for tiny divisors.
        for part in (block.real, block.imag) if dtype.kind == "c" else (block,):
            part /= self.scales * self.unit
        return block

    def sparse_copy(self, dtype: np.dtype[Any], scales: Array) -> sparse.csc_array:
        """The entries, damping included, with the columns divided by `scales`."""
        whole = sparse.csc_array(self.source, dtype=dtype, copy=True)
        if self.damp:
            identity = sparse.eye_array(self.shape[1], dtype=dtype, format="csc")
            whole = sparse.vstack([whole, self.damp * self.unit * identity], format="csc")
        whole.data /= np.repeat(scales * self.unit, np.diff(whole.indptr))
        return whole

    def _source_adjoint(self, y: Array) -> Array:
        if self.transpose is None:
            return self._in_unit((self.source.rmatvec if y.ndim == 1 else self.source.rmatmat)(y))
        return self._in_unit(self.transpose @ y.conj()).conj()

    def _in_unit(self, product: Any) -> Array:
        product = np.asarray(product, self.dtype)
        return product if self.unit == 1 else product / self.unit  # type: ignore[no-any-return]

    def _column_slabs(self) -> Iterator[Array]:
        columns = self.shape[1]
        width = max(_SLAB_BYTES // (self.dtype.itemsize * max(self.shape)), 1)
        for start in range(0, columns, width):
            yield self.apply(np.eye(columns, min(width, columns - start), -start, self.dtype))
