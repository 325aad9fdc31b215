"""The norms of a matrix's columns: from its entries, or estimated through its adjoint."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.linalg.arrays import Array, is_safe_square, norm

SAMPLES = 16  # random vectors, which give each norm to about 18%
OVERESTIMATE = 2.0  # so many samples overrate a norm by this factor with a chance of 1e-7
_SLAB = 1 << 13  # entries at a time: enough to hide Python's overhead, too few to count as memory


def column_norms(matrix: Any, weights: Array | None = None) -> Array:
    """In double precision, for entries of any size. `weights` multiply the rows."""
    count = matrix.shape[1]
    largest, squares = np.full(count, np.finfo(float).tiny), np.zeros(count)
    if sparse.issparse(matrix):
        matrix = canonical(matrix)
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


def estimated_column_norms(
    adjoint: Callable[[Array], Array], rows: int, dtype: np.dtype[Any]
) -> Array:
    """By E|(Aᴴy)ⱼ|² = ‖aⱼ‖² for a standard normal y."""
    return root_mean_square(map(adjoint, normal_vectors(rows, dtype)))


def normal_vectors(length: int, dtype: np.dtype[Any]) -> Iterator[Array]:
    """Always the same ones, so that an estimate can be repeated."""
    rng = np.random.default_rng(0)
    return (rng.standard_normal(length).astype(dtype, copy=False) for _ in range(SAMPLES))


def root_mean_square(samples: Iterable[Array]) -> Array:
    """Of each entry, without squaring it."""
    total, count = np.zeros(1), 0
    for sample in samples:
        total, count = np.hypot(total, np.abs(sample)), count + 1
    return np.asarray(total / math.sqrt(count))


def canonical(matrix: Any) -> Any:
    """A sparse array as CSR or CSC without repeated entries. It is copied only if it is not."""
    if not (matrix.format in ("csr", "csc") and matrix.has_canonical_format):
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
    return matrix


def triplets(matrix: Any, *, with_rows: bool = True) -> Iterator[tuple[Any, Any, Array]]:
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


def _sizes(matrix: Any, weights: Array | None) -> Iterator[tuple[Any, Array]]:
    """The columns and the weighted absolute values of the entries, a slab at a time."""
    for rows, columns, values in triplets(matrix, with_rows=weights is not None):
        sizes = np.abs(values).astype(float, copy=False)
        yield columns, sizes if weights is None else sizes * weights[rows]
