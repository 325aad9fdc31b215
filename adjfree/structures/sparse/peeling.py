"""Peeling, as in the decoding of sparse-graph codes, for all rows at once.

The columns are dealt at random into buckets. Where a row has just one entry in a bucket, that
entry can be read (see `signatures`). It is subtracted from all rounds so far, which may leave
another one alone. When nothing more can be read, the columns are dealt anew. A false reading shows
as a remainder in the other rounds, and is read back with the opposite sign.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox, Fit, Forecast
from adjfree.linalg.arrays import Array, real_type
from adjfree.structures.entries import (
    SLAB,
    column_norms,
    entry_bytes,
    index_type,
    pack,
    vector_bytes,
)
from adjfree.structures.signatures import Signatures
from adjfree.structures.sparse.rounds import Entries, Round
from adjfree.structures.thinning import SATURATED, count_entries, survey_rows

_LOAD = 1.5  # entries of a row to a bucket; a little over 1, as stored rounds are read again
_FEWEST_BUCKETS = 3  # B buckets part two entries but for a chance of 1/B; ln(B)/B peaks at e
_CELLS_PER_ENTRY = 3.0  # measured; the longest rows decide, and have twice the mean
_SETTLED = 8  # roundings; a row in which no more is left is complete
_FAINTEST = 1e-2  # of a row's size: the first round is made to read entries down to this
_MARGIN = 4  # later rounds read down to this part of what a typical open row has left
_PATIENCE = 8  # rounds in which no row is completed, and no entry gained
_SWEEPS = 4  # each reaches columns that are fainter by the precision
_CYCLES = 200  # readings of all rounds; beyond it, false readings are chasing each other


def peeling_forecast(box: BlackBox, entries: float, rows: int) -> Forecast:
    """For `rows` rows with a mean of `entries`."""
    length = _first_signatures(box, _buckets(entries)).length
    pairs = rows * entries * (entries - 1) / 2  # each must be parted by some round
    cells = 2 + _CELLS_PER_ENTRY * (entries - 1) + 2 * math.log1p(max(pairs, 0))
    evaluations = min(math.ceil(length * cells), box.d)
    item, count = box.image_type.itemsize, rows * entries
    peeling = 0.6 * evaluations * box.m * item + 2 * count * (entry_bytes(box) + 4)
    tables = (2 + math.log1p(max(pairs, 0))) * box.d * (8 + length * item)
    return Forecast(evaluations, int(peeling + tables) + _work_bytes(box))


def peel(box: BlackBox, known: sparse.csr_array | None = None) -> Iterator[Fit]:
    """Ever better sparse models of A, starting from `known`.

    A sweep finds the entries of a row down to its rounding. Later sweeps scale the columns to one
    size, so that faint ones are learned as well as any.
    """
    for sweep in range(_SWEEPS):
        if known is None:
            empty = sparse.csr_array((box.m, box.d), dtype=box.image_type)
            known = yield from _Sweep(box, empty, 1.0).run(survey_rows(box).entries)
        else:
            known = yield from _Sweep(box, known, _scales(box, known, sweep)).run(2.0)
        yield Fit(pack(known), mending_forecast(box) if sweep + 1 < _SWEEPS else None)


def mending_forecast(box: BlackBox) -> Forecast:
    """For a model that lacks a few entries in a few rows."""
    return peeling_forecast(box, _FEWEST_BUCKETS, min(box.m, 100))


def _scales(box: BlackBox, known: sparse.csr_array, sweep: int) -> Array:
    """The inverse column norms. Columns that seem to be zero are raised more with each sweep."""
    norms = column_norms(known)
    least = np.finfo(box.dtype).max ** -0.4  # so that the scaled vectors stay far from overflow
    relative = np.where(norms > 0, norms / (norms.max() or 1.0), box.tolerance**sweep)
    return np.asarray(1 / np.maximum(relative, least), real_type(box.dtype))


def _buckets(entries: float) -> int:
    return max(round(entries / _LOAD), _FEWEST_BUCKETS) if entries > 1.1 else 1


def _first_signatures(box: BlackBox, buckets: int) -> Signatures:
    rounding = float(survey_rows(box).rounding(box, np.ones(1))[0])
    return Signatures.fitting(-(-box.d // buckets), _FAINTEST / rounding)


def _work_bytes(box: BlackBox) -> int:
    return vector_bytes(box) + 40 * min(4 * SLAB, box.m * box.d)


class _Sweep:
    """Peels (A − known) · diag(scales). Only the rows that are still open are kept in the rounds."""

    def __init__(self, box: BlackBox, known: sparse.csr_array, scales: Array | float) -> None:
        self._box, self._known, self._scales = box, known, scales
        index = index_type(max(box.d, box.m))
        self._open = np.arange(box.m, dtype=index)
        self._sizes = np.abs(box.sample[1])
        self._rounding = survey_rows(box).rounding(box, self._sizes)
        self._rounds: list[Round] = []
        nothing = Entries(np.empty(0, index), np.empty(0, index), np.empty(0, box.image_type))
        self._found, self._settled = [nothing], [nothing]  # rows count within `_open`; within A

    def run(self, load: float) -> Generator[Fit, None, sparse.csr_array]:
        """Returns the whole model. Yields a part of it where going on would be dear."""
        box, buckets, idle, spent = self._box, _buckets(load), 0, 0
        signatures = _first_signatures(box, buckets)
        while len(self._open) and idle < _PATIENCE:
            if buckets * signatures.length * 2 > box.d:  # a pass is hardly dearer, and is sure
                buckets, signatures = box.d, Signatures.fitting(1, math.inf)
            rest = peeling_forecast(box, load, len(self._open))
            is_surprise = spent > 0 and rest.evaluations > 4 * (spent + _PATIENCE * _FEWEST_BUCKETS)
            if is_surprise or buckets * signatures.length > box.left:
                yield Fit(
                    pack(self._model()),
                    Forecast(max(rest.evaluations, buckets * signatures.length), rest.memory),
                )
            before = len(self._open)
            self._deal(buckets, signatures)
            spent += buckets * signatures.length
            self._read_all()
            clarity = self._close_rows()
            if len(self._open):
                earlier, load = load, self._load()
                idle = 0 if len(self._open) < before or load < 0.8 * earlier else idle + 1
                buckets = max(_buckets(load), _FEWEST_BUCKETS if len(self._rounds) > 1 else 1)
                signatures = Signatures.fitting(-(-box.d // buckets), clarity / _MARGIN)
        self._rounds.clear()
        return self._model()

    def _remainders(self, vectors: Iterator[Array]) -> Iterator[Array]:
        """Their images in the open rows, less the known part's."""
        box, scaled = self._box, list[Array]()

        def remember(vector: Array) -> Array:
            scaled.append(vector * self._scales)
            return scaled[-1]

        for image in box.images(map(remember, vectors)):
            vector = scaled.pop(0)
            np.maximum(self._sizes, np.abs(image), out=self._sizes)
            remainder = image - self._known @ vector if self._known.nnz else image
            yield remainder if len(self._open) == box.m else remainder[self._open]

    def _deal(self, buckets: int, signatures: Signatures) -> None:
        box = self._box
        entries = sum(len(part.rows) for part in self._found + self._settled)
        cells = len(self._open) * buckets * (signatures.length * box.image_type.itemsize + 1)
        held = sum(each.nbytes for each in self._rounds) + entries * (entry_bytes(box) + 4)
        if held + cells + _work_bytes(box) > box.memory:
            raise MemoryError
        latest = Round(box, len(self._open), buckets, signatures)
        for count, remainder in enumerate(self._remainders(latest.vectors())):
            latest.cells[count % signatures.length, :, count // signatures.length] = remainder
        self._rounding = survey_rows(box).rounding(box, self._sizes)
        self._rounds.append(latest)

    def _read_all(self) -> None:
        """Go round, from the newest, until no round has anything left to subtract."""
        found, rounding = self._found, self._rounding[self._open]
        for cycle in range(_CYCLES + 1):
            self._box.pause()
            behind = [each for each in reversed(self._rounds) if each.subtracted < len(found)]
            for each in behind:
                each.subtract(Entries.join(found[each.subtracted :]))
                each.subtracted = len(found)
                if cycle < _CYCLES:
                    found.extend(each.read(rounding))
            if not behind:
                return

    def _close_rows(self) -> float:
        """Set the complete rows aside. Returns what a typical open row has left, in roundings."""
        left = np.maximum.reduce([each.leftovers() for each in self._rounds])
        rounding = self._rounding[self._open]
        is_open = left > _SETTLED * rounding
        clarity = float(np.median(left[is_open] / rounding[is_open])) if is_open.any() else math.inf
        found = Entries.join(self._found)
        if len(self._rounds) == 1 and self._rounds[0].signatures.digits:
            is_open[found.rows] = True  # only a second round can show that a reading was false
        stays, kept = is_open[found.rows], np.flatnonzero(is_open)
        closed, found = found[~stays], found[stays]
        self._settled.append(closed._replace(rows=self._open[closed.rows]))
        numbers = np.cumsum(is_open, dtype=self._open.dtype) - 1
        self._found, self._open = [found._replace(rows=numbers[found.rows])], self._open[kept]
        for each in self._rounds:
            each.subtracted = 1
            if len(kept) < len(is_open):
                each.keep(kept)
        return clarity

    def _load(self) -> float:
        """The mean number of entries that an open row has left, from the cells that they fill."""
        latest, threshold = self._rounds[-1], _SETTLED * self._rounding[self._open]
        filled = float(np.mean(np.abs(latest.cells[0]) > threshold[:, None]))
        if filled <= SATURATED:
            return -latest.buckets * math.log1p(-filled)
        if sum(each.buckets for each in self._rounds) < _PATIENCE * _FEWEST_BUCKETS:
            return 2 * _LOAD * latest.buckets  # to double the buckets is cheaper than to count
        found = Entries.join(self._found)

        def hits(vector: Array) -> Array:
            (remainder,) = self._remainders(iter([vector]))
            np.subtract.at(remainder, found.rows, found.values * vector[found.columns])
            return np.asarray(np.abs(remainder) > threshold)

        return max(count_entries(self._box, hits), _LOAD * latest.buckets)

    def _model(self) -> sparse.csr_array:
        known, found = self._known, Entries.join(self._found)
        self._settled = [Entries.join(self._settled)]
        parts = [*self._settled, found._replace(rows=self._open[found.rows])]
        rows, columns, values = Entries.join(parts if len(found.rows) else parts[:1])
        change = sparse.csr_array((values, (rows, columns)), shape=known.shape)
        rows = np.repeat(np.arange(known.shape[0], dtype=rows.dtype), np.diff(change.indptr))
        scales = self._scales if isinstance(self._scales, float) else self._scales[change.indices]
        old = known[rows, change.indices] if known.nnz and change.nnz else 0.0
        # What is left of an entry that was taken back is rounding, and must not pass for a column.
        is_undone = np.abs(change.data + old * scales) <= self._rounding[rows]
        change.data = np.where(is_undone, -old, change.data / scales)
        change.eliminate_zeros()
        return known + change if known.nnz else change
