"""Models that are held as their entries, dense or sparse."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from adjfree.core.structure import BlackBox, Parameters, Structure
from adjfree.io.compressed import check_indices
from adjfree.linalg.arrays import Array
from adjfree.linalg.norms import column_norms

SLAB = 1 << 15  # entries worked on at once: the temporaries stay in the cache


class HeldAsEntries(Structure):
    """A structure whose parameters are a matrix, as `pack` gives them."""

    def matrix(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Any:
        return unpack(parameters)

    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        return products(unpack(parameters))

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Array:
        return column_norms(unpack(parameters))


def pack(matrix: Any) -> Parameters:
    if not sparse.issparse(matrix):
        return {"entries": matrix}
    matrix = matrix if matrix.format == "csc" else matrix.tocsr()
    ends = "column_ends" if matrix.format == "csc" else "row_ends"
    arrays = {"values": matrix.data, "indices": matrix.indices, ends: matrix.indptr}
    return {**arrays, "shape": np.array(matrix.shape)}


def unpack(parameters: Parameters) -> Any:
    if "entries" in parameters:
        return parameters["entries"]
    by_rows = "row_ends" in parameters
    ends = parameters["row_ends" if by_rows else "column_ends"]
    form = sparse.csr_array if by_rows else sparse.csc_array
    arrays = parameters["values"], parameters["indices"], ends
    if ends.dtype.kind not in "iu" or parameters["indices"].dtype.kind not in "iu":
        raise ValueError("its indices are not integers")
    matrix = form(arrays, shape=tuple(parameters["shape"].tolist()))
    check_indices(matrix)
    return matrix


def products(matrix: Any) -> LinearOperator:
    """Unlike SciPy's `aslinearoperator`, this makes no conjugate copy of the matrix."""
    transpose = matrix.T
    return LinearOperator(
        matrix.shape,
        matvec=lambda x: matrix @ x,
        rmatvec=lambda y: (transpose @ y.conj()).conj(),
        dtype=matrix.dtype,
    )


def slabs(rows: int, width: int) -> Iterator[slice]:
    step = max(SLAB // max(width, 1), 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def index_type(largest: float) -> np.dtype[Any]:
    return np.dtype(np.int32 if largest < 2**31 else np.int64)


def entry_bytes(box: BlackBox) -> int:
    """Of one entry of a sparse model."""
    return box.image_type.itemsize + index_type(box.d).itemsize


def vector_bytes(box: BlackBox) -> int:
    """For the vectors beside any model: a batch in flight, the tests' notes, the measuring."""
    return (3 * box.batch + 4) * (box.d + box.m) * box.image_type.itemsize
