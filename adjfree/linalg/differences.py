"""Differences of neighbours on a grid."""

import math
from typing import Any

import numpy as np
from scipy import sparse


def differences(shape: tuple[int, ...], skipped_axis: int | None = None) -> list[Any]:
    """For each axis, the square matrix of x[i + 1] − x[i]; the last point's row is zero."""
    size = math.prod(shape)
    matrices = []
    for axis, length in enumerate(shape):
        if length > 1 and axis != skipped_axis:
            stride = math.prod(shape[axis + 1 :])
            inside = (np.arange(size) // stride % length < length - 1).astype(float)
            diagonals = [-inside, inside[:-stride]]
            matrices.append(sparse.diags_array(diagonals, offsets=[0, stride], format="csr"))
    return matrices or [sparse.csr_array((size, size))]
