"""Peeling, as in the decoding of sparse-graph codes: how many buckets to use, and when to stop.

The columns are hashed at random into buckets. Where a row has just one entry in a bucket, that
entry can be read (see `signatures`). It is subtracted from all rounds so far, which may leave
another one alone. When nothing more can be read, the columns are hashed anew. A false reading shows
as a remainder in the other rounds, and is read back with the opposite sign.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np
import scipy
from scipy import sparse

from adjfree.core.structure import BlackBox, Fit, Forecast
from adjfree.linalg.arrays import Array, norm, real_type
from adjfree.linalg.norms import column_norms
from adjfree.structures.entries import entry_bytes, pack
from adjfree.structures.signatures import Signatures
from adjfree.structures.sparse.sweep import Sweep, work_bytes
from adjfree.structures.thinning import (
    THINNEST,
    count_entries,
    relative_rounding,
    survey_rows,
    thin_probe,
)

_LOAD = 1.5  # entries of a row to a bucket; a little over 1, as stored rounds are read again
_FEWEST_BUCKETS = 3  # B buckets part two entries but for a chance of 1/B; ln(B)/B peaks at e
_COUNTED_FROM = 24  # buckets; with fewer, to double them is cheaper than to count the entries
_LONG_ROWS = 0.9  # the quantile of the open rows that a round is sized for
_FAINT = 1e-3  # of a row's size; a model that lacks only fainter entries is a very good guide
_READABLE = 32  # roundings; to read less would take a digit for every few columns
_MARGIN = 4  # a round can read this part of what the fainter open rows have left
_PATIENCE = 6  # rounds in which no row is completed, and the rest get no shorter
_COST_JUMP = 4  # times the evaluations so far; a dearer round is offered as a refinement
_RESCALED = 16  # a column that is raised by more had lost over a digit, and is read again
_SWEEPS = 4  # each reaches columns that are fainter by the precision
_LONGEST_ROW = 0.09  # of the columns; at 5 evaluations an entry it takes the 0.45 d that is risked
_GUIDE_SHARE = 0.03  # of a pass is worth a model that lacks such rows, and may be a poor guide
_SELECTING_PROBES = 5
_CLEAR = 3  # hits more than expected, in Wald's sequential test; to give up wrongly costs a pass
# Measured: for each entry of a mean row, the buckets of all rounds, and those held at the peak.
_BUCKETS_PER_ENTRY, _HELD_PER_ENTRY = 3, 1.3
_MENDED_ENTRIES, _MENDED_ROWS = 3, 100  # what a model that is nearly whole is taken to lack


def peeling_forecast(box: BlackBox, entries: float, rows: int) -> Forecast:
    """For `rows` rows with a mean of `entries`."""
    length, more = _signatures(box, _buckets(entries)).length, max(round(entries) - 1, 0)
    rounds = 2 + math.log1p(rows * entries * more / 2) / 2  # until every pair has been parted
    evaluations = min(math.ceil(length * (_BUCKETS_PER_ENTRY * more + 2 * rounds - 2)), box.d)
    item = box.image_type.itemsize
    outputs = length * (1 + _HELD_PER_ENTRY * more) * rows * item
    found = rows * entries * (entry_bytes(box) + 4)
    hashes = rounds * box.d * (8 + length * real_type(box.dtype).itemsize)
    return Forecast(evaluations, int(outputs + found + hashes) + work_bytes(box))


def mending_forecast(box: BlackBox) -> Forecast:
    return peeling_forecast(box, _MENDED_ENTRIES, min(box.m, _MENDED_ROWS))


def peel(box: BlackBox, known: sparse.csr_array | None = None) -> Iterator[Fit]:
    """Ever better sparse models of A, starting from `known`.

    A sweep finds the entries of a row down to its rounding. Later sweeps scale the columns to one
    size, so that faint ones are learned as well as any.
    """
    # The scales under which the entries were read. Given ones were read each on its own.
    scales: Array | float = 1.0 if known is None else math.inf
    for count in range(known is not None, _SWEEPS):
        if known is None:
            sweep, load = Sweep(box), survey_rows(box).entries
        else:
            earlier, scales = scales, _scales(box, known, count)
            known, dropped = _without_columns(known, scales > _RESCALED * earlier)
            sweep = Sweep(box, known, scales)
            load = max(dropped / max(survey_rows(box).nonzero, 1), _MENDED_ENTRIES)
        if (yield from _rounds(box, sweep, load, is_offered=known is not None)):
            return
        known = sweep.finish()
        del sweep
        yield Fit(pack(known), mending_forecast(box) if count + 1 < _SWEEPS else None)


def _rounds(
    box: BlackBox, sweep: Sweep, load: float, *, is_offered: bool
) -> Generator[Fit, None, bool]:
    """Add rounds until nothing readable is left. Where going on is dear, offer what there is.

    It returns whether it has given up in favour of a pass.
    """
    buckets, rows, idle, spent = _buckets(load), box.m, 0, 0
    signatures, is_fine = _signatures(box, buckets), False
    may_give_up = box.pass_follows and not is_offered
    while idle < _PATIENCE:
        if 2 * buckets * signatures.length > box.d:  # a pass is hardly dearer, and it is sure
            buckets, signatures = box.d, Signatures.fitting(1, math.inf)
        cost, rest = buckets * signatures.length, peeling_forecast(box, load, rows)
        is_dear = cost > _COST_JUMP * spent > 0 and buckets > _COUNTED_FROM
        is_good = is_fine and not is_offered and signatures.digits > 1
        if is_dear or is_good or cost > box.left:
            is_offered = is_offered or is_fine
            yield Fit(pack(sweep.model()), Forecast(max(rest.evaluations, 2 * cost), rest.memory))
        sweep.add_round(buckets, signatures)
        if may_give_up and spent + max(cost, rest.evaluations) > _GUIDE_SHARE * box.d:
            if _has_long_rows(box, sweep):
                return True
            may_give_up = False
        spent += cost
        # Noise leaves some rows open for ever, and a model of noisy images is judged in the norm.
        if box.is_noisy and sweep.is_checked and norm(sweep.leftovers) <= _READABLE * box.m**0.5:
            break

        # The strong entries come first, for they need the shortest signatures.
        floor = max(_FAINT / relative_rounding(box), _READABLE)
        is_fine = not (sweep.leftovers > floor).any()
        floor = _READABLE if is_fine else floor
        wanting = np.flatnonzero(sweep.leftovers > floor)
        if len(wanting):
            earlier, load = load, _load(box, sweep, wanting, floor)
            idle = 0 if len(wanting) < rows or load < earlier - 1 else idle + 1
            buckets, rows = max(_buckets(load), _FEWEST_BUCKETS), len(wanting)
            buckets *= 1 if is_fine else 1 + idle  # a few rows tell their load poorly
            snr = np.quantile(sweep.leftovers[wanting], 1 - _LONG_ROWS) / _MARGIN
            signatures = _signatures(box, buckets, snr if is_fine else math.inf)
        elif sweep.is_checked:
            break
    return False


def _has_long_rows(box: BlackBox, sweep: Sweep) -> bool:
    """Whether some rows are too long to be finished in much less than a pass.

    Probes on a few random columns select the rows that meet most of them, which are the longest.
    The share of further probes that those meet then tells their length.
    """

    def hits() -> Array:
        return sweep.meets(thin_probe(box, THINNEST), _READABLE)[rows]

    counts, buckets = sweep.filled_cells(np.arange(len(sweep.leftovers)), _READABLE)
    rows = np.flatnonzero(counts == buckets)
    misses = np.zeros(len(rows), int)
    for _ in range(_SELECTING_PROBES):
        if not len(rows) or (misses := misses + ~hits()).min() > _SELECTING_PROBES // 2:
            return False
    rows = rows[misses == misses.min()]
    excess = 0.0  # of the hits over those of the longest row that could be finished
    for _ in range(4 * _SELECTING_PROBES):
        excess += hits().mean() - (1 - (1 - _LONGEST_ROW) ** THINNEST)
        if not -_CLEAR / 2 < excess < _CLEAR:
            break
    return bool(excess > _CLEAR / 2)


def _load(box: BlackBox, sweep: Sweep, rows: Array, floor: float) -> float:
    """The entries that the longer of these rows have left, from the cells that they fill."""
    counts, buckets = sweep.filled_cells(rows, floor)
    if (filled := np.quantile(counts, _LONG_ROWS, method="higher")) < buckets:
        at_least = max(2 * filled, -buckets * math.log1p(-filled / buckets))
        # Among rows of one length too, those at the quantile fill this many more cells by chance.
        chance = scipy.special.ndtri(_LONG_ROWS) * math.sqrt(filled * (1 - filled / buckets))
        return float(max(at_least, _entries_in(max(filled - chance, 0), buckets)))
    if buckets < _COUNTED_FROM:
        return 2 * _LOAD * buckets
    full = rows[counts == buckets]
    return max(count_entries(box, lambda vector: sweep.meets(vector, floor)[full]), 2 * buckets)


def _entries_in(filled: float, buckets: int) -> float:
    """The entries that fill so many cells. Each has two or more, as single ones have been read."""
    # The mean of a Poisson count that reaches 2 in this share of the cells.
    mean = float(scipy.special.gammaincinv(2, filled / buckets))
    return -buckets * mean * math.expm1(-mean)


def _scales(box: BlackBox, known: sparse.csr_array, sweep: int) -> Array:
    """The inverse column norms. Columns that seem to be zero are raised more with each sweep."""
    norms = column_norms(known)
    least = np.finfo(box.dtype).max ** -0.4  # so that the scaled vectors stay far from overflow
    relative = np.where(norms > 0, norms / (norms.max() or 1.0), box.tolerance**sweep)
    return np.asarray(1 / np.maximum(relative, least), real_type(box.dtype))


def _without_columns(matrix: sparse.csr_array, columns: Array) -> tuple[sparse.csr_array, int]:
    """The matrix with zeros in these columns, and how many entries it has lost."""
    is_dropped = columns[matrix.indices]
    if not is_dropped.any():
        return matrix, 0
    matrix = matrix.copy()
    matrix.data[is_dropped] = 0
    matrix.eliminate_zeros()
    return matrix, int(np.count_nonzero(is_dropped))


def _buckets(entries: float) -> int:
    return 1 if round(entries) <= 1 else max(round(entries / _LOAD), _FEWEST_BUCKETS)


def _signatures(box: BlackBox, buckets: int, snr: float = math.inf) -> Signatures:
    snr = min(max(_FAINT / relative_rounding(box), _READABLE), snr)
    return Signatures.fitting(-(-box.d // buckets), snr)
