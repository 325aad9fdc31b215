"""A sparse matrix times many vectors."""

from typing import Any

import numpy as np

from adjfree.kernels import extension
from adjfree.kernels.extension import Array

_FEWEST = 8  # with fewer vectors, the kernel's copy of them would be larger than they are
_SLAB = 64  # so many vectors and their images stay in the cache while SciPy multiplies


def sparse_images(matrix: Any, rows: Array) -> Array:
    """A x for each row x, as rows, for a SciPy sparse matrix A. CSR is the fast format."""
    images = np.empty((len(rows), matrix.shape[0]), np.result_type(rows, matrix.dtype))
    name = instructions_for_matrix(matrix) and extension.instructions_for(rows)
    if name and len(rows) >= _FEWEST and rows.shape[1:] == matrix.shape[1:]:
        extension.native.multiply(name, matrix.indptr, matrix.indices, matrix.data, rows, images)
        return images
    for start in range(0, len(rows), _SLAB):
        images[start : start + _SLAB] = (matrix @ rows[start : start + _SLAB].T).T
    return images


def instructions_for_matrix(matrix: Any) -> str | None:
    """The instructions with which the kernel multiplies by this sparse matrix, if it can."""
    if matrix.format != "csr" or matrix.indptr.dtype != matrix.indices.dtype:
        return None
    plain = extension.is_plain(matrix.indptr) and extension.is_plain(matrix.indices)
    return extension.instructions_for(matrix.data) if plain else None
