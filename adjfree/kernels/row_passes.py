"""Passes over a batch of rows, for which NumPy needs several sweeps or a call for each row."""

import numpy as np

from adjfree.kernels import extension
from adjfree.kernels.extension import Array


def squared_norms(rows: Array) -> Array:
    """‖y‖² for each row y; it may overflow."""
    if name := extension.instructions_for(rows):
        squares = np.empty(len(rows))
        extension.native.sum_squares(name, rows, squares)
        return squares
    return np.asarray(np.vecdot(rows, rows).real)


def unpack_signs(octets: Array, dim: int) -> Array:
    """The first `dim` bits of each row of bytes, as 1.0 where set and −1.0 where not."""
    if (name := extension.instructions()) and extension.is_plain(octets):
        signs = np.empty((len(octets), dim))
        extension.native.unpack_signs(name, octets, signs)
        return signs
    bits = np.unpackbits(octets, axis=1, count=dim).view(np.int8)
    bits += bits
    bits -= 1
    return bits.astype(float)
