"""The pass: every column is evaluated on its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adjfree.core.operator import unit_vectors
from adjfree.core.structure import BlackBox, Fit, Forecast
from adjfree.linalg.arrays import Array
from adjfree.structures.entries import entry_bytes, index_type, pack, vector_bytes
from adjfree.structures.sparse.refitting import HeldAsPattern

_SPARSE_BELOW = 0.1  # share of nonzeros under which a sparse product is the faster one
_SAMPLES = 4  # columns that tell whether zeros are common, if the full matrix is large
_TINY = 1 << 20  # bytes under which the form of the matrix does not matter


@dataclass(frozen=True)
class Dense(HeldAsPattern):
    """Any operator, for a pass. Exact zeros are dropped if they are the most."""

    def forecast(self, box: BlackBox) -> Forecast:
        size, share = _full_bytes(box), 1.0
        if size > max(_TINY, box.memory // 2):
            columns = unit_vectors(box.rng.integers(box.d, size=_SAMPLES), box.d, box.dtype)
            share = np.count_nonzero(box.evaluate(columns)) / (_SAMPLES * box.m)
        if is_sparse := share < _SPARSE_BELOW:
            size = int(share * box.m * box.d * entry_bytes(box))
        box.notes["dense is sparse"] = is_sparse
        return Forecast(box.d, size + vector_bytes(box))

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        units = (unit_vectors(np.array([index]), box.d, box.dtype) for index in range(box.d))
        columns = box.images(units)
        if box.notes["dense is sparse"]:
            yield Fit(pack(_without_zeros(box, columns)))
            return
        transpose = np.empty((box.d, box.m), box.image_type)
        for index, column in enumerate(columns):
            transpose[index] = column
        is_sparse = np.count_nonzero(transpose) < _SPARSE_BELOW * transpose.size
        can_drop = _TINY < _full_bytes(box) <= box.memory // 2
        yield Fit(
            pack(_without_zeros(box, iter(transpose)) if is_sparse and can_drop else transpose.T)
        )


def _full_bytes(box: BlackBox) -> int:
    return box.m * box.d * box.image_type.itemsize


def _without_zeros(box: BlackBox, columns: Iterator[Array]) -> sparse.csc_array:
    most = (box.memory - vector_bytes(box)) // entry_bytes(box)
    index = index_type(max(min(most, box.m * box.d), box.m))
    values, rows, ends = np.empty(0, box.image_type), np.empty(0, index), np.zeros(box.d + 1, index)

    def resize(size: int) -> None:
        for array in (values, rows):
            array.resize(size, refcheck=False)  # in place: two copies might not fit

    for at, column in enumerate(columns):
        nonzero = np.flatnonzero(column)
        start, end = int(ends[at]), int(ends[at]) + len(nonzero)
        if end > most:
            raise MemoryError
        if end > len(values):
            resize(min(most, end + end // 4))
        values[start:end], rows[start:end], ends[at + 1] = column[nonzero], nonzero, end
    resize(int(ends[-1]))
    return sparse.csc_array((values, rows, ends), shape=(box.m, box.d))
