"""The sizes of the rows, against which a residual is judged.

A norm hears only its largest terms. So a residual can be small beside b while every row but a few
large or heavily weighted ones is not fitted at all. Sizes are kept as binary exponents, which are
accurate enough and take little memory.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from adjfree.linalg.arrays import Array, norm, real_type

_EMPTY = 5000  # the exponent of a row that cannot be fitted; dividing by its size gives zero


def exponents(sizes: Array) -> Array:
    """For each size, the e with 2ᵉ⁻¹ ≤ size < 2ᵉ."""
    found: Array = np.frexp(sizes)[1].astype(np.int16)
    found[sizes == 0] = _EMPTY
    return found


def sampled_exponents(first: Array, second: Array, errors: Array, precision: float) -> Array:
    """From the images of two random vectors, and a sample of the rounding errors of an image.

    A row counts as large as its errors suggest. An FFT, for one, leaves errors of one size in all
    rows, so a row that is small there cannot be fitted on its own scale.
    """
    found = exponents(np.hypot(np.abs(first), np.abs(second)))
    # One error may be zero by chance, so the rows of each size pool theirs.
    groups = found - found.min()
    squares = np.bincount(groups, np.square(_on_scale(errors, found), dtype=float))
    relative_errors = np.sqrt(squares / np.bincount(groups).clip(1))
    return np.asarray(found + exponents(np.maximum(relative_errors / precision / 2, 0.5))[groups])


def equilibrating_scales(row_exponents: Array, dtype: np.dtype[Any]) -> Array:
    """Factors of at most 1 that give all the rows one size."""
    return np.asarray(np.ldexp(np.ones(1, real_type(dtype)), row_exponents.min() - row_exponents))


def dominance(row_exponents: Array) -> float:
    """The size of the largest row over that of the median row."""
    present = row_exponents[row_exponents < _EMPTY // 2]
    return float(np.exp2(present.max() - np.median(present))) if len(present) else 1.0


class Misfit(NamedTuple):
    """A residual relative to b, after each row has been divided by its size."""

    overall: float = 0.0  # ‖r‖ / ‖b‖
    worst: float = 0.0  # the largest entry of r over the root mean square of b


def misfit(residual: Array, b: Array, row_exponents: Array) -> Misfit:
    if not (size := norm(_on_scale(b, row_exponents))):
        return Misfit()
    scaled = _on_scale(residual, row_exponents)
    return Misfit(norm(scaled) / size, float(scaled.max()) / size * math.sqrt(len(b)))


def _on_scale(vector: Array, row_exponents: Array) -> Array:
    sizes: Array = np.abs(vector)
    return np.asarray(np.ldexp(sizes, -row_exponents, out=sizes))
