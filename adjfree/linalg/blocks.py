"""Linear algebra on blocks of rows, in place: a second copy would halve the width that fits."""

import numpy as np
from scipy import linalg

from adjfree.linalg.arrays import Array, epsilon, inner, is_safe_square, norm

_SLABS = 16  # a temporary array is at most this share of a block, or _SMALL entries
_SMALL = 2048  # smaller slabs cost more in calls than they save in memory
_WORTH_A_SCAN = 64  # rows; looking for zeros costs as much as a product with about 20
_LOCAL = 0.25  # the share of places up to which gathering them costs less than it saves
_FEWEST = 16  # rows from which Cholesky QR is faster, if they are at least twice as long as many
# Cholesky QR leaves an error of ε·cond(Gram matrix). Up to this one, a repetition removes it.
_REPAIRABLE = 1e-3
_ORTHONORMAL = 32  # in ε: about ten times the error that Householder reflections leave


def orthonormalise(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows Q in the place of `rows`, and the triangle R with rows = Rᵀ Q.

    Cholesky QR, repeated if need be (Fukaya et al., CholeskyQR2, 2014), is all matrix products.
    Householder QR takes the rows that are close to dependent, and the shapes where it is faster.
    """
    count, length = rows.shape
    triangle = _gram_factor(rows) if _FEWEST <= count <= length // 2 else None
    if triangle is None:
        return _householder(rows)
    rows = _divide_by(triangle, rows)
    if _is_orthonormal(rows):
        return rows, triangle
    again = _gram_factor(rows)
    rows, again = _householder(rows) if again is None else (_divide_by(again, rows), again)
    return rows, linalg.get_blas_funcs("trmm", [rows])(1, again, triangle, overwrite_b=True)


def _gram_factor(rows: Array) -> Array | None:
    """The upper triangle R with (RᴴR)ᵢⱼ = ⟨rows[i], rows[j]⟩; None if squaring loses too much."""
    name, adjoint = ("herk", 2) if rows.dtype.kind == "c" else ("syrk", 1)
    upper = linalg.get_blas_funcs(name, [rows])(1, rows.T, trans=adjoint)
    squares = upper.diagonal().real
    if not all(is_safe_square(float(end), upper.dtype) for end in (squares.min(), squares.max())):
        return None
    lengths = np.sqrt(squares)
    upper /= lengths  # to a unit diagonal: rows of unequal length do no harm
    upper /= lengths[:, None]
    potrf, pocon, lange = linalg.get_lapack_funcs(("potrf", "pocon", "lange"), [upper])
    size = lange("1", upper) + lange("I", upper) - 1  # at least the whole matrix's 1-norm
    triangle, failed = potrf(upper, overwrite_a=True)
    if failed or not epsilon(upper.dtype) < _REPAIRABLE * pocon(triangle, size)[0]:
        return None
    triangle *= lengths
    return np.asarray(triangle)


def _divide_by(triangle: Array, rows: Array) -> Array:
    """R⁻ᵀ rows. Substitution, unlike a product with the inverse, keeps the span accurate."""
    trsm = linalg.get_blas_funcs("trsm", [rows])
    return np.asarray(trsm(1, triangle, rows.T, side=1, overwrite_b=True).T)


def _is_orthonormal(rows: Array) -> bool:
    """Judged by one combination of the rows, with weights that follow no pattern."""
    weights = np.sin(np.arange(1, len(rows) + 1.0) ** 2).astype(rows.dtype)
    error = norm(inner(rows, weights @ rows) - weights)
    return error <= _ORTHONORMAL * epsilon(rows.dtype) * norm(weights)


def _householder(rows: Array) -> tuple[Array, Array]:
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


def overlaps_with_local(rows: Array, others: Array) -> Array:
    """`overlaps`, for `others` that may all be zero in most places, like columns of a stencil."""
    places = np.flatnonzero(others.any(axis=0)) if len(rows) >= _WORTH_A_SCAN else None
    if places is None or len(places) > _LOCAL * rows.shape[1]:
        return inner(others, rows).T
    total, others = np.empty((len(rows), len(others)), rows.dtype), others.take(places, axis=1)
    height = len(rows) // round(_LOCAL * _SLABS)
    for start in range(0, len(rows), height):
        part = slice(start, start + height)
        total[part] = inner(others, rows[part].take(places, axis=1)).T
    return total


def _slabs(rows: Array) -> list[slice]:
    count, length = rows.shape
    width = length if count <= 1 else max(length // min(_SLABS, count), _SMALL // count, 1)
    return [slice(start, start + width) for start in range(0, length, width)]
