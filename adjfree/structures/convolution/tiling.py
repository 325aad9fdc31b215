"""How an axis is extended, split into phases and cut into blocks for the FFT."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from adjfree.linalg.arrays import Array, real_type
from adjfree.structures.convolution.grid import StridedAxis
from adjfree.structures.entries import index_type

_TAPS_PER_BLOCK = 8  # a block this many kernels long loses an eighth to the overlap
_SHORTEST_BLOCK = 256  # below this, a transform's overhead outweighs its arithmetic
_FITS_CACHE = 4096  # an axis up to this length gains nothing from blocks


@dataclass(frozen=True)
class Tiling:
    """An axis as `blocks` transforms of a `length`, whose first `valid` outputs are wanted."""

    phases: int
    blocks: int
    length: int
    valid: int


def tile(axis: StridedAxis, taps: int) -> Tiling:
    phases, reach = min(axis.stride, taps), -(-taps // axis.stride)
    if reach == 1:
        return Tiling(phases, axis.samples, 1, 1)
    needed = axis.samples + reach - 1
    block = 1 << (max(_TAPS_PER_BLOCK * reach, _SHORTEST_BLOCK) - 1).bit_length()
    if needed > max(_FITS_CACHE, 2 * block):
        valid = block - reach + 1
        return Tiling(phases, -(-axis.samples // valid), block, valid)
    least = max(axis.samples, reach)
    if axis.edge == "constant":  # the zeros before x can serve again after it
        leading = max(-axis.start // axis.stride, 0)
        filled = (axis.size - 1 - axis.start) // axis.stride + 1
        needed = max(needed - leading, min(filled, needed), least)
    period, rest = divmod(axis.size, axis.stride)
    if axis.edge == "wrap" and not rest and least <= period:
        is_quick = scipy.fft.next_fast_len(period) == period
        if is_quick or 2 * reach > period:
            return Tiling(phases, 1, period, axis.samples)
    return Tiling(phases, 1, scipy.fft.next_fast_len(needed, real=True), axis.samples)


def cutter(axis: StridedAxis, tiling: Tiling, dtype: np.dtype[Any]) -> sparse.csr_array:
    """The matrix that takes x along this axis to an array (phases, blocks, length)."""
    farthest = abs(axis.start) + axis.stride * tiling.blocks * tiling.length
    index = index_type(max(farthest, 2 * axis.size))
    counts = tiling.phases, tiling.blocks, tiling.length
    phase, block, place = np.ix_(*(np.arange(count, dtype=index) for count in counts))
    places = (axis.start + phase + axis.stride * tiling.valid * block) + axis.stride * place
    return selection(axis.sources(places.ravel()), axis.size, dtype)


def selection(sources: Array, columns: int, dtype: np.dtype[Any]) -> sparse.csr_array:
    """The matrix whose row i copies the entry `sources[i]`, or is zero if that is negative."""
    index = index_type(max(columns, len(sources)))
    present, ends = sources >= 0, np.zeros(len(sources) + 1, index)
    np.cumsum(present, out=ends[1:])
    arrays = np.ones(ends[-1], real_type(dtype)), sources[present].astype(index, copy=False), ends
    return sparse.csr_array(arrays, shape=(len(sources), columns))
