"""One round of peeling: the columns dealt into buckets, and what each row shows in each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, real_type
from adjfree.structures.entries import SLAB, index_type, slabs
from adjfree.structures.signatures import Signatures

# Subtracted entries bring their own errors, so a cell may be off by this many roundings.
_INHERITED = 16


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array

    def __getitem__(self, part: Array | slice) -> "Entries":  # type: ignore[override]
        return Entries(self.rows[part], self.columns[part], self.values[part])

    @classmethod
    def join(cls, parts: list["Entries"]) -> "Entries":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


class Round:
    """`cells[:, row, bucket]` holds the outputs of the bucket's vectors, less the entries found."""

    def __init__(self, box: BlackBox, rows: int, buckets: int, signatures: Signatures) -> None:
        self.buckets, self.signatures = buckets, signatures
        self.cells = np.empty((signatures.length, rows, buckets), box.image_type)
        self.subtracted = 0  # how many parts of the list of entries
        self._index = index_type(max(box.d, box.m))
        self._dealt = box.rng.permutation(box.d).astype(self._index)
        turns = np.empty_like(self._dealt)
        turns[self._dealt] = np.arange(box.d)
        ranks, self._bucket_of = np.divmod(turns, buckets)
        # Without random factors, two equal entries could mimic the column halfway between them.
        factors = box.rng.uniform(-0.25, 0.25, box.d)
        factors += np.sign(factors)
        self._weights = (signatures.write(ranks) * factors).astype(real_type(box.dtype))
        self._changed = np.ones(rows * buckets, bool)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in vars(self).values() if isinstance(part, np.ndarray))

    def vectors(self) -> Iterator[Array]:
        """Bucket by bucket, one for each place of the signatures."""
        for bucket in range(self.buckets):
            columns = self._dealt[bucket :: self.buckets]
            for weights in self._weights:
                vector = np.zeros_like(weights)
                vector[columns] = weights[columns]
                yield vector

    def subtract(self, entries: Entries) -> None:
        for part in slabs(len(entries.rows), 1):
            rows, columns, values = entries[part]
            columns = columns.astype(np.intp)
            places = rows * np.intp(self.buckets) + self._bucket_of[columns]
            for plane, weights in zip(self.cells, self._weights, strict=True):
                np.subtract.at(plane.reshape(-1), places, values * weights[columns])
            self._changed[places] = True

    def read(self, rounding: Array) -> Iterator[Entries]:
        """The entries that stand alone in a cell that has changed since the last reading."""
        cells, signatures = self.cells.reshape(len(self.cells), -1), self.signatures
        for start in range(0, len(self._changed), 4 * SLAB):
            places = start + np.flatnonzero(self._changed[start : start + 4 * SLAB])
            noise = rounding[places // self.buckets]
            slack = signatures.slack * np.abs(cells[0][places])
            legible = np.flatnonzero(slack > noise)
            if not len(legible):
                continue
            places, slack = places[legible], np.minimum(slack, _INHERITED * noise)[legible]
            outputs = cells.take(places, axis=1)
            ranks, misfits = signatures.read(outputs)
            alone = np.flatnonzero(misfits <= slack)
            rows, buckets = np.divmod(places[alone], self.buckets)
            turns = ranks[alone] * self.buckets + buckets
            exists = turns < len(self._dealt)
            columns = self._dealt[turns[exists]]
            values = outputs[0][alone[exists]] / self._weights[0][columns]
            if len(values):
                yield Entries(rows[exists].astype(self._index), columns, values)
        self._changed[:] = False

    def leftovers(self) -> Array:
        """The largest output that is left in each row."""
        largest = np.zeros(self.cells.shape[1], self.cells.real.dtype)
        for rows in slabs(len(largest), self.buckets):
            np.abs(self.cells[:, rows]).max(axis=0).T.copy().max(axis=0, out=largest[rows])
        return largest

    def keep(self, rows: Array) -> None:
        self.cells = self.cells.take(rows, axis=1)
        self._changed = self._changed.reshape(-1, self.buckets)[rows].reshape(-1)
