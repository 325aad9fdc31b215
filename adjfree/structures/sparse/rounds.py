"""One round of peeling: the columns hashed into buckets, and what each row shows in each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, real_type
from adjfree.structures.entries import SLAB, index_type, slabs
from adjfree.structures.signatures import Signatures

# Subtracted entries bring their own errors, so a cell may be off by this many roundings.
_INHERITED = 4


@dataclass(frozen=True, eq=False)
class Triplets:
    """Entries of a matrix in coordinate form."""

    rows: Array
    columns: Array
    values: Array

    def __getitem__(self, part: Array) -> "Triplets":
        return Triplets(self.rows[part], self.columns[part], self.values[part])

    def __len__(self) -> int:
        return len(self.rows)

    def renumbered(self, rows: Array) -> "Triplets":
        return Triplets(rows[self.rows], self.columns, self.values)

    @classmethod
    def join(cls, parts: list["Triplets"]) -> "Triplets":
        filled = [part for part in parts if len(part)] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        arrays = zip(*((part.rows, part.columns, part.values) for part in filled), strict=True)
        return cls(*map(np.concatenate, arrays))


def in_slabs(parts: Iterable[Triplets]) -> Iterator[Triplets]:
    """Small parts are joined, or the calls would cost more than their work. None is left out."""
    waiting, count = [], 0
    for part in parts:
        waiting.append(part)
        if (count := count + len(part)) >= SLAB // 2:
            yield Triplets.join(waiting)
            waiting, count = [], 0
    if waiting:
        yield Triplets.join(waiting)


class Round:
    """`cells[:, row, bucket]` holds the outputs of the bucket's vectors, less the entries found."""

    def __init__(self, box: BlackBox, rows: int, buckets: int, signatures: Signatures) -> None:
        self.buckets, self.signatures = buckets, signatures
        self.cells = np.empty((signatures.length, rows, buckets), box.image_type)
        self.subtracted = 0  # how many parts of the list of entries
        self._index = index_type(max(box.d, box.m))
        self._shuffled = box.rng.permutation(box.d).astype(self._index)
        positions = np.empty_like(self._shuffled)
        positions[self._shuffled] = np.arange(box.d)
        ranks, self._bucket_of = np.divmod(positions, buckets)
        # Without random factors, two equal entries could mimic the column halfway between them.
        factors = box.rng.uniform(-0.25, 0.25, box.d)
        factors += np.sign(factors)
        self._weights = (signatures.write(ranks) * factors).astype(real_type(box.dtype))
        self._changed = np.ones(rows * buckets, bool)
        # A mark of the rank last read in each cell. Were a false reading made again once it has
        # been taken back, two rounds would undo each other for ever.
        self._last_read = np.zeros(rows * buckets, np.uint8)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in vars(self).values() if isinstance(part, np.ndarray))

    def vectors(self) -> Iterator[Array]:
        """Bucket by bucket, one for each place of the signatures."""
        for bucket in range(self.buckets):
            columns = self._shuffled[bucket :: self.buckets]
            for weights in self._weights:
                vector = np.zeros_like(weights)
                vector[columns] = weights[columns]
                yield vector

    def subtract(self, parts: Iterable[Triplets]) -> None:
        for entries in in_slabs(parts):
            columns, values = entries.columns.astype(np.intp), entries.values
            places = entries.rows * np.intp(self.buckets) + self._bucket_of[columns]
            for plane, weights in zip(self.cells, self._weights, strict=True):
                np.subtract.at(plane.reshape(-1), places, values * weights[columns])
            self._changed[places] = True

    def read(self, rounding: Array) -> Iterator[Triplets]:
        """The entries that stand alone in a cell that has changed since the last reading."""
        cells, signatures = self.cells.reshape(len(self.cells), -1), self.signatures
        for start in range(0, len(self._changed), SLAB):
            places = start + np.flatnonzero(self._changed[start : start + SLAB])
            noise = rounding[places // self.buckets]
            slack = signatures.slack * np.abs(cells[0][places])
            readable = np.flatnonzero(slack > noise)
            if not len(readable):
                continue
            places, slack = places[readable], np.minimum(slack, _INHERITED * noise)[readable]
            outputs = cells.take(places, axis=1)
            ranks, misfits = signatures.read(outputs)
            alone = np.flatnonzero(misfits <= slack)
            marks = ranks[alone] % 255 + 1
            is_new = self._last_read[places[alone]] != marks
            self._last_read[places[alone]] = marks
            alone = alone[is_new]
            rows, buckets = np.divmod(places[alone], self.buckets)
            positions = ranks[alone] * self.buckets + buckets
            exists = positions < len(self._shuffled)
            columns = self._shuffled[positions[exists]]
            values = outputs[0][alone[exists]] / self._weights[0][columns]
            if len(values):
                yield Triplets(rows[exists].astype(self._index), columns, values)
        self._changed[:] = False

    def leftovers(self) -> Array:
        """The largest output that is left in each row."""
        largest = np.zeros(self.cells.shape[1], self.cells.real.dtype)
        for rows in slabs(len(largest), self.buckets):
            np.abs(self.cells[:, rows]).max(axis=0).T.copy().max(axis=0, out=largest[rows])
        return largest

    def keep(self, rows: Array) -> None:
        self.cells = self.cells.take(rows, axis=1)
        self._changed, self._last_read = (
            flags.reshape(-1, self.buckets).take(rows, axis=0).reshape(-1)
            for flags in (self._changed, self._last_read)
        )
