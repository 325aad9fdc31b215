"""Which outputs share a gain on x, as the samples of one coil do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, norm

_MOST_CHANNELS = 64
_AS_GOOD = 2  # times the least spread; more channels than there are leave hardly any less
_DISTINCT = 1e-3  # of the largest value: a wider gap between sorted values parts two channels


@dataclass(frozen=True, eq=False)
class Channels:
    """`labels` numbers the channel of each output, from 0 and without gaps."""

    labels: Array

    @cached_property
    def members(self) -> list[Array]:
        ends = np.cumsum(np.bincount(self.labels))
        return np.split(np.argsort(self.labels, kind="stable"), ends[:-1])

    def means(self, values: Array) -> Array:
        """For each output, the mean over its channel."""
        means = np.bincount(self.labels, values.real).astype(values.dtype)
        if values.dtype.kind == "c":
            means.imag = np.bincount(self.labels, values.imag)
        return np.asarray((means / np.bincount(self.labels))[self.labels])

    def spread(self, values: Array) -> float:
        """How far the values are from one for each channel, relative to their size."""
        rest = values - self.means(values)
        return norm(rest - self.means(rest)) / (norm(values) or math.nan)  # twice, for long sums


def fewest_channels(box: BlackBox, rows: Array, traits: list[Array]) -> tuple[Channels, float]:
    """Channels of these rows within which each trait is constant, and the first one's spread."""
    spreads = np.array([list(map(each.spread, traits)) for each in _guesses(box, rows, traits[0])])
    enough = _AS_GOOD * spreads.min(axis=0) + _AS_GOOD * box.tolerance
    best = int(np.all(spreads <= enough, axis=1).argmax())
    chosen = next(each for at, each in enumerate(_guesses(box, rows, traits[0])) if at == best)
    return chosen, float(spreads[best, 0])


def _guesses(box: BlackBox, rows: Array, values: Array) -> Iterator[Channels]:
    """Channels along an axis that b has or hides, the fewest first. Then by the values alone."""
    trailing = [math.prod(box.b_shape[axis:]) for axis in range(1, len(box.b_shape))]
    for count in range(1, min(_MOST_CHANNELS, math.isqrt(len(rows))) + 1):
        for run in dict.fromkeys([box.m // count, 1, *trailing] if count > 1 else [1]):
            if box.m % (count * run) == 0:
                labels = rows // run % count
                yield Channels((np.cumsum(np.bincount(labels) > 0) - 1)[labels])
    keys = values.real + values.imag / math.e  # not along a diagonal, where gains like i and 1 tie
    ordered = np.sort(keys)
    starts = ordered[1:][np.diff(ordered) > _DISTINCT * np.abs(values).max()]
    if len(starts) < min(_MOST_CHANNELS, math.isqrt(len(rows))):
        yield Channels(np.searchsorted(starts, keys, "right"))
