"""Norms and inner products that neither overflow nor underflow. Vectors are rows."""

import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# In roundings: where a few rows dominate, an error lies along a column and is not averaged.
ROUNDING_PEAK = 4
# Sums of squares between these bounds have lost nothing to the range of their type.
_SAFE_SQUARES = {"f": (1e-18, 1e18), "d": (1e-150, 1e150)}


def is_safe_square(value: float, dtype: np.dtype[Any]) -> bool:
    low, high = _SAFE_SQUARES[dtype.char.lower()]
    return low < value < high


def norm(array: Array) -> float:
    """The Euclidean norm of all entries, for any scale."""
    square = float(np.vdot(array, array).real)
    if is_safe_square(square, array.dtype):
        return math.sqrt(square)
    largest = float(np.abs(array).max(initial=0.0))
    if largest == 0 or not math.isfinite(largest):
        return largest
    scaled = divided(array, largest)
    return largest * math.sqrt(np.vdot(scaled, scaled).real)


def divided(array: Array, divisor: float) -> Array:
    """array / divisor; NumPy's complex division overflows for a subnormal divisor."""
    if array.dtype.kind != "c":
        return array / divisor
    parts: Array = np.ascontiguousarray(array).view(array.real.dtype) / divisor
    return parts.view(array.dtype)


def row_norms(rows: Array) -> Array:
    """The norm of each row, in double precision."""
    squares = np.vecdot(rows, rows).real
    if is_safe_square(float(squares.max(initial=0.0)), rows.dtype):
        return np.asarray(np.sqrt(squares, dtype=float))
    return np.array([norm(row) for row in rows])


def inner(rows: Array, other: Array) -> Array:
    """⟨rows[i], other[j]⟩ at [i, j], or at [i] if `other` is one vector."""
    if rows.dtype.kind != "c":
        return rows @ other.T
    if other.size < rows.size:  # conjugate the smaller of the two
        return np.asarray(rows @ other.conj().T).conj()
    return np.asarray(rows.conj() @ other.T)


def is_finite(array: Array) -> bool:
    if array.flags.c_contiguous and math.isfinite(abs(np.vdot(array, array))):
        return True
    return bool(np.isfinite(array).all())


def epsilon(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps)


def real_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.finfo(dtype).dtype


def working_type(*dtypes: np.dtype[Any] | None) -> np.dtype[Any]:
    """The float or complex type that holds them all. Integers follow the others."""
    inexact = [dtype for dtype in dtypes if dtype is not None and dtype.kind in "fc"]
    single = bool(inexact) and all(np.finfo(dtype).bits <= 32 for dtype in inexact)
    if any(dtype.kind == "c" for dtype in inexact):
        return np.dtype(np.complex64 if single else np.complex128)
    return np.dtype(np.float32 if single else np.float64)


def digest(array: Array) -> str:
    """A short text that tells this array from others."""
    return hashlib.sha256(array.tobytes()).hexdigest()[:16]


def lying_along(axis: int, values: Array, ndim: int) -> Array:
    """A vector, shaped to broadcast along one of `ndim` axes."""
    return values.reshape(-1, *[1] * (ndim - 1 - axis))
