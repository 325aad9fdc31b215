"""Kronecker products: their product one axis at a time, and the sizes that an axis may have."""

import math
from collections.abc import Iterable
from typing import Any

from scipy import sparse

from adjfree.linalg.arrays import Array


def along_axes(factors: Iterable[Any], array: Array) -> Array:
    """Apply each matrix to the axis that is first, which thereby becomes the last."""
    for factor in factors:
        rest, columns = array.shape[1:], array.reshape(len(array), -1)
        product = (factor @ columns).T if sparse.issparse(factor) else columns.T @ factor.T
        array = product.reshape(*rest, factor.shape[0])
    return array


def divisors(size: int) -> list[int]:
    """In ascending order, without 1 and `size`."""
    low = [each for each in range(2, math.isqrt(size) + 1) if size % each == 0]
    return sorted({*low, *(size // each for each in low)})
