"""The columns of A, collected during a pass: dense, or with exact zeros dropped."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from adjfree.engine.calling.passes import Pass
from adjfree.engine.records import empty_array
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array

_SPARSE_BELOW = 0.1  # the share of nonzeros below which sparse products are faster
_FULL_FROM = 0.25  # the share from which a batch's 8-byte indices would outweigh its entries
_GROWTH = 1.25  # of the sparse arrays when they are full; more would waste the memory
_SPARSE_WORST = 2.1  # sparse storage takes this many times the bytes, should all columns be full
_CONVERSION_BYTES = 48  # for each entry, while SciPy turns a dense array into a sparse one
_SMALL_INDEX_BYTES = 1 << 33  # below this, even a full matrix of float32 has under 2³¹ entries


@dataclass(eq=False)
class KeptColumns(Pass):
    """Aᵀ as `dense`, or as the three arrays of CSR."""

    key: ClassVar[str] = "capture"
    dense: Array | None = None
    values: Array = field(default_factory=empty_array)
    rows: Array = field(default_factory=empty_array)
    ends: Array = field(default_factory=empty_array)


class ColumnStore:
    """Fills the run's `KeptColumns` within the memory."""

    def __init__(self, state: RunState) -> None:
        self.kept = state.record(KeptColumns)
        self._state, self._system, self._room = state, state.system, state.model_room
        self._dense_bytes = _dense_bytes(state)
        self._index = np.dtype(np.int32 if self._dense_bytes < _SMALL_INDEX_BYTES else np.int64)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in vars(self.kept).values() if isinstance(part, np.ndarray))

    def add(self, columns: Array, reserve: int) -> bool:
        """Append the next columns if they fit beside `reserve` bytes, and say whether they did."""
        kept, system, start = self.kept, self._system, self.kept.column
        if kept.dense is None and not len(kept.ends):
            self._choose_form(columns)
        if kept.dense is not None:
            kept.dense[start : start + len(columns)] = columns
            return True
        mask, ends = columns != 0, kept.ends
        first = int(ends[start])
        last = first + int(np.count_nonzero(mask))
        entry = system.dtype.itemsize + self._index.itemsize
        most = (self._room - ends.nbytes - reserve) // entry
        if last > most:
            return False
        if not last <= len(kept.values) <= most:
            self._resize(min(most, int(_GROWTH * last)))
        stride = len(columns) if last - first < _FULL_FROM * columns.size else 1
        borders = system.data_rows * np.arange(stride + 1)
        for row in range(0, len(columns), stride):
            places, at = np.flatnonzero(mask[row : row + stride]), start + row
            ends[at : at + stride + 1] = ends[at] + places.searchsorted(borders)
            slot = slice(ends[at], ends[at + stride])
            kept.values[slot] = columns[row : row + stride].ravel()[places]
            kept.rows[slot] = np.remainder(places, system.data_rows, out=places)
        return True

    def rows(self) -> Any:
        """Aᵀ, as far as it has been collected, as an array or a CSR array."""
        kept, count = self.kept, self.kept.column
        if kept.dense is not None:
            return kept.dense[:count]
        ends = kept.ends[: count + 1]
        self._resize(int(ends[-1]))
        shape = count, self._system.data_rows
        return sparse.csr_array((kept.values, kept.rows, ends), shape=shape, copy=False)

    def compact(self) -> None:
        """Drop the zeros of a complete dense store, if that leaves much more room to work in."""
        kept = self.kept
        if kept.dense is None:
            return
        entries, spare = np.count_nonzero(kept.dense), self._room - kept.dense.nbytes
        if entries < _SPARSE_BELOW * kept.dense.size and _CONVERSION_BYTES * entries < spare:
            rows, kept.dense = sparse.csr_array(kept.dense), None
            kept.values, kept.rows, kept.ends = rows.data, rows.indices, rows.indptr

    def clear(self, indices: Array) -> None:
        """Set these columns to zero."""
        kept = self.kept
        if kept.dense is not None:
            kept.dense[indices] = 0
            return
        for index in indices:
            kept.values[kept.ends[index] : kept.ends[index + 1]] = 0

    def release(self) -> None:
        self.kept.values = self.kept.rows = self.kept.ends = empty_array()
        self._state.forget(KeptColumns)

    def _choose_form(self, columns: Array) -> None:
        kept, system = self.kept, self._system
        is_sparse = np.count_nonzero(columns) < _SPARSE_BELOW * columns.size
        may_go_sparse = is_sparse and _SPARSE_WORST * self._dense_bytes <= self._room
        if self._dense_bytes <= self._room and not may_go_sparse:
            kept.dense = np.zeros((system.d, system.data_rows), system.dtype)
        else:
            kept.values, kept.rows = np.empty(0, system.dtype), np.empty(0, self._index)
            kept.ends = np.zeros(system.d + 1, self._index)

    def _resize(self, size: int) -> None:
        self.kept.values = _resized(self.kept.values, size)
        self.kept.rows = _resized(self.kept.rows, size)


def surely_fits(state: RunState) -> bool:
    return _dense_bytes(state) <= state.model_room


def _dense_bytes(state: RunState) -> int:
    return int(state.system.d * state.system.data_rows * state.system.dtype.itemsize)


def _resized(array: Array, size: int) -> Array:
    if len(array) != size:
        array = array if array.flags.owndata else array.copy()
        array.resize(size, refcheck=False)  # in place: two copies do not fit
    return array
