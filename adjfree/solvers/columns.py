"""The columns of A, collected during a pass: dense, or with exact zeros dropped."""

from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.state import State
from adjfree.linalg.arrays import Array

_SPARSE_BELOW = 0.1


class ColumnStore:
    """A view of the columns in `state.notes`, each stored as a row."""

    def __init__(self, state: State) -> None:
        self.notes: dict[str, Any] = state.notes.setdefault("capture", {})
        self._system = system = state.system
        self._room = state.room
        self._dense_bytes = system.d * system.data_rows * system.dtype.itemsize
        self._index = np.dtype(np.int32 if self._dense_bytes < 1 << 33 else np.int64)

    @property
    def count(self) -> int:
        return int(self.notes.get("column", 0))

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.notes.values() if isinstance(part, np.ndarray))

    def add(self, columns: Array, reserve: int) -> bool:
        """Append the next columns if they fit beside `reserve` bytes, and say whether they did."""
        notes, system = self.notes, self._system
        if not ("dense" in notes or "values" in notes):
            self._choose_form(columns)
        start = self.count
        if "dense" in notes:
            notes["dense"][start : start + len(columns)] = columns
            return True
        mask = columns != 0
        ends = notes["ends"]
        first = int(ends[start])
        last = first + int(np.count_nonzero(mask))
        entry = system.dtype.itemsize + self._index.itemsize
        most = (self._room - ends.nbytes - reserve) // entry
        if last > most:
            return False
        if not last <= len(notes["values"]) <= most:
            self._resize(min(most, last + last // 4))
        # A few rows at a time where they are full, or their indices would outweigh them.
        stride = len(columns) if 4 * (last - first) < columns.size else 1
        borders = system.data_rows * np.arange(stride + 1)
        for row in range(0, len(columns), stride):
            places, at = np.flatnonzero(mask[row : row + stride]), start + row
            ends[at : at + stride + 1] = ends[at] + places.searchsorted(borders)
            slot = slice(ends[at], ends[at + stride])
            notes["values"][slot] = columns[row : row + stride].ravel()[places]
            notes["rows"][slot] = np.remainder(places, system.data_rows, out=places)
        return True

    def rows(self) -> Any:
        """Aᵀ, as far as it has been collected, as an array or a CSR array."""
        notes, count = self.notes, self.count
        if "dense" in notes:
            return notes["dense"][:count]
        ends = notes["ends"][: count + 1]
        self._resize(int(ends[-1]))
        parts = notes["values"], notes["rows"], ends
        return sparse.csr_array(parts, shape=(count, self._system.data_rows), copy=False)

    def compact(self) -> None:
        """Drop the zeros of a complete dense store, if that leaves much more room to work in."""
        if (dense := self.notes.get("dense")) is None:
            return
        entries = np.count_nonzero(dense)
        if entries < _SPARSE_BELOW * dense.size and 48 * entries < self._room - dense.nbytes:
            rows = sparse.csr_array(self.notes.pop("dense"))
            self.notes.update(values=rows.data, rows=rows.indices, ends=rows.indptr)

    def _choose_form(self, columns: Array) -> None:
        system = self._system
        is_sparse = np.count_nonzero(columns) < _SPARSE_BELOW * columns.size
        # Sparse storage takes up to twice the bytes, should the later columns be full.
        if self._dense_bytes <= self._room and not (
            is_sparse and 2.1 * self._dense_bytes <= self._room
        ):
            self.notes["dense"] = np.zeros((system.d, system.data_rows), system.dtype)
        else:
            self.notes.update(
                values=np.empty(0, system.dtype),
                rows=np.empty(0, self._index),
                ends=np.zeros(system.d + 1, self._index),
            )

    def _resize(self, size: int) -> None:
        for name in ("values", "rows"):
            if len(self.notes[name]) != size:
                if not self.notes[name].flags.owndata:
                    self.notes[name] = self.notes[name].copy()
                self.notes[name].resize(size, refcheck=False)  # in place: two copies do not fit


def surely_fits(state: State) -> bool:
    system = state.system
    return bool(system.d * system.data_rows * system.dtype.itemsize <= state.room)
