"""The state of peeling, for all rows at once: the stored rounds, and the entries found."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array
from adjfree.structures.entries import SLAB, entry_bytes, index_type, vector_bytes
from adjfree.structures.signatures import Signatures
from adjfree.structures.sparse.rounds import Round, Triplets, in_slabs
from adjfree.structures.thinning import survey_rows

_COMPLETE = 8  # roundings; a row in which no more is left is set aside
_CYCLES = 200  # readings of all rounds; beyond it, false readings are chasing each other
_CELL_WORK = 100  # bytes of temporaries for each cell of a slab that is being read


def work_bytes(box: BlackBox) -> int:
    return vector_bytes(box) + _CELL_WORK * min(SLAB, box.m * box.d)


class Sweep:
    """Peels (A − known) · diag(scales). The rounds keep only the rows that are still open.

    Attributes
    ----------
    leftovers
        The largest output that each open row has left, in units of its rounding.
    is_checked
        Whether false readings would have shown by now.
    """

    def __init__(
        self, box: BlackBox, known: sparse.csr_array | None = None, scales: Array | None = None
    ) -> None:
        self._box, self._known, self._scales = box, known, scales
        index = index_type(max(box.d, box.m))
        self._open = np.arange(box.m, dtype=index)
        self._sizes = np.abs(box.sample[1])
        self._rounding = survey_rows(box).rounding(self._sizes)
        self._rounds: list[Round] = []
        nothing = Triplets(np.empty(0, index), np.empty(0, index), np.empty(0, box.image_type))
        self._found = [nothing]  # in the open rows, and numbered among them
        self._complete = [nothing]
        self.leftovers, self.is_checked = np.empty(0), False

    def add_round(self, buckets: int, signatures: Signatures) -> None:
        """Evaluate a new round, and read every entry that it isolates."""
        box, length = self._box, signatures.length
        self._require(len(self._open) * buckets * (length * box.image_type.itemsize + 2))
        latest = Round(box, len(self._open), buckets, signatures)
        for count, remainder in enumerate(self._remainders(latest.vectors())):
            latest.cells[count % length, :, count // length] = remainder
        self._rounding = survey_rows(box).rounding(self._sizes)
        self.is_checked = bool(self._rounds) or not signatures.digits
        self._rounds.append(latest)
        self._read_all()
        self._set_aside()

    def filled_cells(self, rows: Array, floor: float) -> tuple[Array, int]:
        """How many cells of the widest round hold over `floor` roundings, and how many it has."""
        widest = max(self._rounds, key=lambda each: each.buckets)
        limits = floor * self._rounding[self._open[rows], None]
        return np.count_nonzero(np.abs(widest.cells[0][rows]) > limits, axis=1), widest.buckets

    def meets(self, vector: Array, floor: float) -> Array:
        """Which open rows have entries left that meet the vector. It takes an evaluation."""
        (remainder,) = self._remainders([vector])
        found = Triplets.join(self._found)
        np.subtract.at(remainder, found.rows, found.values * vector[found.columns])
        return np.asarray(np.abs(remainder) > floor * self._rounding[self._open])

    def model(self) -> sparse.csr_array:
        self._require(self._entry_bytes())
        return self._matrix([*self._complete, Triplets.join(self._found).renumbered(self._open)])

    def finish(self) -> sparse.csr_array:
        """The model, made in the room of the rounds."""
        self._rounds.clear()
        self._complete.append(Triplets.join(self._found).renumbered(self._open))
        self._found.clear()
        self._require(self._entry_bytes())
        return self._matrix(self._complete)

    def _entry_bytes(self) -> int:
        count = sum(map(len, self._found + self._complete))
        return count * (entry_bytes(self._box) + self._open.itemsize)

    def _require(self, more: int) -> None:
        held = sum(each.nbytes for each in self._rounds) + self._entry_bytes()
        if held + more + work_bytes(self._box) > self._box.memory:
            raise MemoryError

    def _remainders(self, vectors: Iterable[Array]) -> Iterator[Array]:
        """Their images in the open rows, less those of the known part."""
        waiting: deque[Array] = deque()

        def scaled(vector: Array) -> Array:
            waiting.append(vector if self._scales is None else vector * self._scales)
            return waiting[-1]

        for image in self._box.images(map(scaled, vectors)):
            vector = waiting.popleft()
            np.maximum(self._sizes, np.abs(image), out=self._sizes)
            remainder = image if self._known is None else image - self._known @ vector
            yield remainder if len(self._open) == len(image) else remainder[self._open]

    def _read_all(self) -> None:
        """Go round, from the newest, until no round has anything left to subtract."""
        found, rounding = self._found, self._rounding[self._open]
        for cycle in range(_CYCLES + 1):
            behind = [each for each in reversed(self._rounds) if each.subtracted < len(found)]
            if not behind:
                return
            self._box.pause()
            for each in behind:
                each.subtract(found[each.subtracted :])
                each.subtracted = len(found)
                if cycle < _CYCLES:
                    found.extend(each.read(rounding))
            self._require(0)

    def _set_aside(self) -> None:
        left = np.zeros(len(self._open), self._rounding.dtype)
        for each in self._rounds:
            np.maximum(left, each.leftovers(), out=left)
        np.divide(left, self._rounding[self._open], out=left, where=left > 0)
        is_open = left > _COMPLETE
        for part in [] if self.is_checked else self._found:
            is_open[part.rows] = True
        kept, numbers = np.flatnonzero(is_open), np.cumsum(is_open, dtype=self._open.dtype) - 1
        staying, found = [], self._found
        for part in in_slabs(found.pop() for _ in range(len(found))):
            stays = is_open[part.rows]
            self._complete.append(part[np.flatnonzero(~stays)].renumbered(self._open))
            staying.append(part[np.flatnonzero(stays)].renumbered(numbers))
        self._found, self._open, self.leftovers = staying, self._open[kept], left[kept]
        for each in self._rounds:
            each.subtracted = len(staying)
            if len(kept) < len(is_open):
                each.keep(kept)

    def _matrix(self, parts: list[Triplets]) -> sparse.csr_array:
        """Empties `parts`."""
        found, known, shape = Triplets.join(parts), self._known, (self._box.m, self._box.d)
        parts.clear()
        change = sparse.csr_array((found.values, (found.rows, found.columns)), shape=shape)
        del found
        # What is left of an entry that was taken back is rounding, and must not pass for a column.
        rounding = np.repeat(self._rounding, np.diff(change.indptr))
        if known is None or self._scales is None:
            change.data[np.abs(change.data) <= rounding] = 0
            change.eliminate_zeros()
            return change
        if not change.nnz:
            return known
        self._require(known.nnz * entry_bytes(self._box))
        scales, old = self._scales[change.indices], known[change.tocoo().coords]
        is_undone = np.abs(change.data + old * scales) <= _COMPLETE * rounding
        change.data = np.where(is_undone, -old, change.data / scales)
        return known + change
