"""How many entries a row has, from vectors on a few random columns.

A row with s entries misses a share p of the columns with the chance (1 − p)ˢ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, norm

_SATURATED = 0.95  # with a larger share of hits, the count is only known to be large
FEW_COLUMNS = 512  # too few for a test to refute a structure; at worst, learning it takes a pass
THINNEST = 8  # in a probe; rows that meet nearly every such set are as good as full
_PROBES = 4  # each halves the range of log s
_SIGNIFICANT = 0.1  # a share of hits that no lucky choice of columns explains
_FULL_ROWS = 0.5  # of the hits of eight columns; in rows of one length, one has a third at most
_ROUNDINGS = 4  # precisions of a row's size by which one output may be off
_RESIDUE_PER_HIT = 0.25  # more tiny outputs than this are rounding, not the odd tiny entry


@dataclass(frozen=True)
class Rows:
    """`entries` is the mean count in the rows that are not zero, of which there are `nonzero`.

    `shares_rounding` says that the outputs carry the rounding of other rows, as after an FFT, in
    place of exact zeros.
    """

    entries: float
    nonzero: int
    shares_rounding: bool
    relative_rounding: float

    def rounding(self, sizes: Array) -> Array:
        """The error of an output in rows of these sizes."""
        if self.shares_rounding:
            sizes = np.maximum(sizes, norm(sizes) / math.sqrt(len(sizes)))
        return np.asarray(self.relative_rounding * sizes)


def relative_rounding(box: BlackBox) -> float:
    """The share of a row's size by which one output may be off."""
    return _ROUNDINGS * box.precision


def survey_rows(box: BlackBox) -> Rows:
    """One evaluation for a dense operator, else up to four. All structures share them."""
    if "rows" not in box.notes:
        sizes = np.abs(box.sample[1])
        typical = norm(sizes) / math.sqrt(box.m)
        nonzero = sizes > box.tolerance * typical
        thresholds = box.tolerance * np.maximum(sizes[nonzero], typical * box.is_noisy)
        residues = [box.is_noisy]

        def hits(vector: Array) -> Array:
            image = np.abs(box.evaluate(vector[None])[0][nonzero])
            is_hit = image > thresholds
            count = np.count_nonzero(is_hit)
            residues.append(bool(np.count_nonzero(image) - count > _RESIDUE_PER_HIT * count))
            return np.asarray(is_hit)

        entries = count_entries(box, hits) if nonzero.any() else 0.0
        box.notes["rows"] = Rows(entries, len(thresholds), any(residues), relative_rounding(box))
    rows: Rows = box.notes["rows"]
    return rows


def thin_probe(box: BlackBox, columns: int) -> Array:
    """A vector on this many random columns."""
    vector = np.zeros(box.d, box.dtype)
    vector[box.rng.choice(box.d, columns, replace=False)] = box.rng.uniform(0.5, 1.5, columns)
    return vector


def count_entries(box: BlackBox, hits: Callable[[Array], Array]) -> float:
    """The mean number of entries in some rows. `hits` says which of them meet a vector."""

    def probe(columns: int) -> float:
        return float(hits(thin_probe(box, columns)).mean())

    d, too_few, too_many = box.d, 0, box.d
    if d <= THINNEST**2:
        return max(probe(1) * d, 1.0)
    columns = THINNEST
    for _ in range(_PROBES):
        share = probe(columns)
        entries = max(math.log1p(-min(share, _SATURATED)) / math.log1p(-columns / d), 1.0)
        if share >= _SIGNIFICANT and not too_few:
            # Full rows among short ones are hit as often by one column, and pass for long ones.
            is_full = share > _SATURATED or probe(1) > _FULL_ROWS * share
            return d if is_full else entries
        if share > _SATURATED:
            too_many = columns
        elif share >= _SIGNIFICANT:
            return entries
        else:
            too_few = columns
        aim = min(columns / (2 * share), d / 2) if 0 < share < _SIGNIFICANT else math.inf
        columns = int(aim if aim < too_many else math.sqrt(too_few * too_many))
    return max(d / (2 * columns), 1.0)
