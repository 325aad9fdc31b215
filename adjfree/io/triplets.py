"""A sparse matrix from its rows, columns and values, of which a file may store one triangle."""

from typing import Any

import numpy as np
import scipy.sparse

from adjfree.io.limits import check_size
from adjfree.linalg.arrays import Array

MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}


def check_sparse_size(
    shape: tuple[int, int], stored: int, dtype: np.dtype[Any], symmetry: str, line: int
) -> None:
    mirrored = symmetry != "general"
    entries, size = stored * (1 + mirrored), dtype.itemsize
    # Triplets and CSR side by side, and one vector on each side for the matrix to be of use.
    needed = entries * (2 * size + 12) + stored * 8 * mirrored + sum(shape) * size
    check_size(shape, entries, needed, line)


def stored_twice(rows: Array, columns: Array) -> Array:
    """Which entries above the diagonal are stored below it too, so that mirroring doubles them."""
    upper, lower = np.flatnonzero(rows < columns), rows > columns
    if not upper.size or not lower.any():
        return upper[:0]
    side = np.int64(max(rows.max(), columns.max())) + 1
    mirror_images = columns[upper] * side + rows[upper]
    return upper[np.isin(mirror_images, rows[lower] * side + columns[lower])]


def assemble(
    rows: Array, columns: Array, values: Array, shape: tuple[int, int], symmetry: str
) -> tuple[Any, str]:
    """The whole matrix as CSR, and a note on anything unusual in it."""
    notes = []
    if symmetry != "general":
        apart = rows != columns
        diagonal, mirror = values[~apart], MIRRORS[symmetry]
        if (diagonal != mirror(diagonal)).any():
            notes.append(f"The diagonal is kept as written, though it is not {symmetry}.")
        rows, columns = np.append(rows, columns[apart]), np.append(columns, rows[apart])
        values = np.append(values, mirror(values[apart]))
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
    if matrix.nnz < len(values):
        notes.append("Entries that share a position were added up.")
    return matrix, " ".join(notes)
