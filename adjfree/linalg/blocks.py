"""Linear algebra on blocks of rows, in place: a second copy would halve the width that fits."""

import numpy as np
from scipy import linalg

from adjfree.linalg.arrays import Array

_SLABS = 16


def orthonormalise(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows Q in the place of `rows`, and the triangle R with rows = Rᵀ Q."""
    basis, triangle = linalg.qr(rows.T, mode="economic", overwrite_a=True, check_finite=False)
    return basis.T, triangle


def transform(mixing: Array, rows: Array) -> Array:
    """mixing @ rows, in the place of the first rows."""
    for part in _slabs(rows):
        rows[: len(mixing), part] = mixing @ rows[:, part]
    return rows[: len(mixing)]


def subtract(rows: Array, mixing: Array, others: Array) -> None:
    """rows −= mixing @ others."""
    if len(rows) == 1:
        rows -= mixing @ others
        return
    for part in _slabs(rows):
        rows[:, part] -= mixing @ others[:, part]


def overlaps(rows: Array, basis: Array) -> Array:
    """⟨basis[j], rows[i]⟩ at [i, j]."""
    if rows.dtype.kind != "c":
        return np.asarray(rows @ basis.T)
    total = np.zeros((len(rows), len(basis)), rows.dtype)
    for part in _slabs(rows):
        total += rows[:, part].conj() @ basis[:, part].T
    return total.conj()


def _slabs(rows: Array) -> list[slice]:
    count, length = rows.shape
    width = length if count <= 1 else max(length // min(_SLABS, count), 2048 // count, 1)
    return [slice(start, start + width) for start in range(0, length, width)]
