"""Where each row's window lies along one axis.

Every p-th slice across the axis has the same colour, and the slices of a colour carry signatures.
If no window is wider than p, a row meets at most one slice of a colour, and its outputs name it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, lying_along, real_type
from adjfree.structures.entries import index_type, slabs, vector_bytes
from adjfree.structures.signatures import Signatures
from adjfree.structures.thinning import survey_rows

# Of a row's size: the faintest slice that must be readable. Amid exact zeros, a faint slice has a
# rounding as faint as itself.
_FAINTEST, _FAINTEST_IF_SHARED = 0.2, 2e-3
_MISFIT = 4  # roundings; two outputs enter a misfit, and their slice may have cancelled in part
_STRONG = 0.05  # of a row's strongest slice; weaker ones may be drowned by what leaks
_ODD_ROWS, _ODD_SHARE = 8, 5e-4  # so many rows with stray entries are cheaper to mend by peeling


@dataclass(frozen=True, eq=False)
class Windows:
    """Row i sees `width` points from `starts[i]` on, going round the end if the axis `wraps`.

    `is_whole` says that nothing lies outside, but in a few odd rows. `leak` is the mean part of a
    row that does.
    """

    length: int
    starts: Array
    width: int
    wraps: bool = False
    is_whole: bool = True
    leak: float = 0.0


def cyclic_colours(length: int, period: int) -> tuple[Array, Array]:
    """Each point's block and colour. Any `period` adjacent points, round the end too, differ."""
    blocks = max(length // period, 1)
    firsts = np.arange(blocks + 1) * length // blocks
    block = np.repeat(np.arange(blocks), np.diff(firsts))
    return block, np.arange(length) - firsts[block]


def scan_count(box: BlackBox, axis: int, period: int) -> int:
    """The evaluations that `find_windows` takes."""
    length = box.x_shape[axis]
    blocks = length // period
    return 0 if blocks < 2 else -(-length // blocks) * _signatures(box, blocks).length


def find_windows(box: BlackBox, axis: int, period: int) -> Windows:
    length, count = box.x_shape[axis], scan_count(box, axis, period)
    index = index_type(box.d)
    if not count:
        return Windows(length, np.zeros(box.m, index), length)
    if count * box.m * box.image_type.itemsize + vector_bytes(box) > box.memory:
        raise MemoryError
    block, colour = cyclic_colours(length, period)
    signatures = _signatures(box, length // period)
    outputs = np.empty((signatures.length, count // signatures.length, box.m), box.image_type)
    sizes = np.zeros(box.m, real_type(box.dtype))
    for at, image in enumerate(
        box.images(_probing_vectors(box, axis, signatures.write(block), colour))
    ):
        outputs[at % signatures.length, at // signatures.length] = image
        np.maximum(sizes, np.abs(image), out=sizes)

    rows = survey_rows(box)
    rounding, firsts = rows.rounding(sizes), np.flatnonzero(colour == 0).astype(index)
    lows, centred = np.empty((2, box.m), index)
    width, odd, leak, wraps = 1, 0, 0.0, False
    for part in slabs(box.m, outputs.shape[1]):
        box.pause()
        seen = _Slices(
            outputs[..., part], signatures, firsts, length, rounding[part], rows.shares_rounding
        )
        fits = seen.fit(period)
        lows[part] = seen.low
        centred[part] = seen.low if fits.all() else np.where(fits, seen.low, seen.centred(period))
        width = max(width, int((seen.high - seen.low)[fits].max(initial=0)) + 1)
        odd += int(np.count_nonzero(~fits))
        leak += 0.0 if fits.all() else float(seen.leaks()[~fits].sum())
        wraps = wraps or seen.wrap(fits)
    is_whole = odd <= min(_ODD_ROWS + _ODD_SHARE * box.m, rows.nonzero // _ODD_ROWS)
    starts, width = (lows, width) if is_whole else (centred, period)
    starts = starts % length if wraps else starts.clip(0, length - width)
    return Windows(length, starts, width, wraps, is_whole, leak / max(rows.nonzero, 1))


def _signatures(box: BlackBox, blocks: int) -> Signatures:
    rows = survey_rows(box)
    faintest = _FAINTEST_IF_SHARED if rows.shares_rounding else _FAINTEST
    return Signatures.fitting(blocks, faintest / rows.relative_rounding)


def _probing_vectors(box: BlackBox, axis: int, levels: Array, colour: Array) -> Iterator[Array]:
    """Random weights keep a slice from summing to zero; positive ones keep a blur's profile."""
    weights = box.rng.random(box.x_shape, real_type(box.dtype)) + 0.5
    for each in range(colour.max() + 1):
        for level in levels:
            profile = np.where(colour == each, level, 0).astype(weights.dtype)
            yield weights * lying_along(axis, profile, len(box.x_shape))


class _Slices:
    """The slice that some rows meet in each colour, as offsets from each row's strongest."""

    def __init__(
        self,
        outputs: Array,
        signatures: Signatures,
        firsts: Array,
        length: int,
        rounding: Array,
        shares_rounding: bool,
    ) -> None:
        blocks, misfits = signatures.read(outputs)
        colours = np.arange(len(blocks), dtype=firsts.dtype)[:, None]
        places = firsts.take(blocks, mode="clip") + colours
        self._sizes, self._length, self._base = np.abs(outputs[0]), length, signatures.base
        self._largest, self._misfit = self._sizes.max(axis=0), misfits.max(axis=0)
        self._peak = np.where(self._sizes == self._largest, places, 0).max(axis=0)
        offsets = places - self._peak
        offsets -= length * (offsets > length // 2).astype(offsets.dtype)
        offsets += length * (offsets < -(length // 2)).astype(offsets.dtype)
        is_near = np.abs(offsets) < len(colours)
        is_readable = self._sizes > _MISFIT * signatures.base * rounding
        self._stray = np.where(is_near, 0, self._sizes * is_readable).max(axis=0)
        self._is_clean = (self._misfit <= _MISFIT * rounding) & (self._stray == 0)
        self._offsets = offsets * (is_near & (is_readable if shares_rounding else self._sizes > 0))
        self.low = self._peak + self._offsets.min(axis=0)
        self.high = self._peak + self._offsets.max(axis=0)

    def fit(self, period: int) -> Array:
        return np.asarray(self._is_clean & (self.high - self.low < period))

    def centred(self, width: int) -> Array:
        """The start of a window about each row's centre of energy."""
        energies = np.square(self._sizes / np.where(self._largest > 0, self._largest, 1))
        centres = (energies * self._offsets).sum(axis=0) / energies.sum(axis=0).clip(1)
        return np.asarray(self._peak + np.rint(centres - (width - 1) / 2).astype(self._peak.dtype))

    def leaks(self) -> Array:
        """Another slice of the colour moves the outputs by its size times the levels' step."""
        outside = np.maximum(self._misfit * (self._base / 2), self._stray)
        return np.asarray(
            outside / np.maximum(self._largest, outside).clip(min=np.finfo(outside.dtype).tiny)
        )

    def wrap(self, fits: Array) -> bool:
        crosses = (self.low < 0) | (self.high >= self._length)
        if not crosses.any():
            return False
        places = self._peak + self._offsets * (fits | (self._sizes > _STRONG * self._largest))
        return bool(places.min() < 0 or places.max() >= self._length)
