"""A small matrix with its singular value decomposition."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array, epsilon, working_type

MAX_ENTRIES = 16_000_000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A = left · diag(values) · rightᴴ, with the positive singular values only, largest first."""

    matrix: Array
    left: Array
    values: Array
    right: Array

    @classmethod
    def of(cls, A: Any) -> Self:
        matrix, eps = dense(A)
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        rank = numerical_rank(values, matrix.shape, eps)
        if not rank:
            raise InputError("A is zero, so there is nothing to predict")
        return cls(matrix, left[:, :rank], values[:rank], right[:rank].conj().T)

    @property
    def dim(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def rank(self) -> int:
        return len(self.values)

    @property
    def largest(self) -> float:
        return float(self.values[0])

    @property
    def smallest(self) -> float:
        return float(self.values[-1])

    def unknowns(self, name: str, value: object) -> Array:
        return _vector(name, value, self.dim, "columns")

    def data(self, name: str, value: object) -> Array:
        return _vector(name, value, len(self.matrix), "rows")


def dense(A: Any) -> tuple[Array, float]:
    """A as an array in double precision, and the rounding unit of its own type."""
    if callable(A) or hasattr(A, "apply_many"):
        raise InputError("A must be an array or a sparse matrix: the theory needs its entries")
    if not sparse.issparse(A):
        A = checks.finite_array("A", A)
    if A.ndim != 2:
        raise InputError(f"A must be a matrix, but its shape is {A.shape}")
    check_size("A", *A.shape)
    matrix = checks.finite_array("A", A.toarray()) if sparse.issparse(A) else A
    double = complex if matrix.dtype.kind == "c" else float
    return matrix.astype(double, copy=False), epsilon(working_type(matrix.dtype))


def check_size(name: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_ENTRIES:
        raise InputError(
            f"{name} is {rows} x {columns}; the theory works on dense matrices of at most "
            f"{MAX_ENTRIES:,} entries"
        )


def numerical_rank(values: Array, shape: tuple[int, ...], eps: float) -> int:
    """How many singular values stand clear of the rounding of the entries and of the SVD."""
    noise = max(eps * min(shape) ** 0.5, max(shape) * np.finfo(float).eps)
    return int(np.count_nonzero(values > noise * values[0]))


def on_real_vectors(matrix: Array) -> Array:
    """A real matrix B with ‖B x‖ = ‖A x‖ for every real x."""
    return np.vstack([matrix.real, matrix.imag]) if matrix.dtype.kind == "c" else matrix


def step_counts(iterations: object, *, least: int = 0) -> Array:
    """A number of iterations, or an array of them."""
    counts = checks.finite_array("iterations", iterations)
    if counts.dtype.kind not in "iuf" or (counts < least).any() or (counts % 1).any():
        raise InputError(f"iterations must be whole numbers of at least {least}")
    return counts.astype(float)


def _vector(name: str, value: object, length: int, what: str) -> Array:
    vector = checks.finite_array(name, value).reshape(-1)
    if len(vector) != length:
        raise InputError(f"{name} has {len(vector)} entries, but A has {length} {what}")
    return vector.astype(np.result_type(vector, float))
