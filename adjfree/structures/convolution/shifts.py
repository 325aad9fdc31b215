"""The test for a convolution whose image is a grid: shifting x shifts A x.

The two shifts tell which axes correspond, and their ratio is the stride.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, lying_along
from adjfree.structures.convolution.equal_entries import equal_pairs
from adjfree.structures.convolution.grid import (
    MOST_CHANNELS,
    FilterLayout,
    StridedAxis,
    long_axes,
)

_MARGIN = 8  # the probe is zero on this fraction of each end, so that the edges play no part
_ROOM = 4  # and on this fraction more of the far end, into which it is shifted
_SMALL_STRIDES = 2, 3, 4, 5  # tried whatever the shapes suggest, as a crop may hide them
_GUESSES = 4  # strides near the ratio of the sizes, which `full` and `valid` move a little
_LONGEST_PERIOD = 8  # in strides, as of a colour mosaic or of blocks of 8×8
_EQUAL = 1e-7  # of the largest entry; looser than rounding, since long tails do reach the edges
_LARGE = 0.25  # of the largest entry: such entries are few, and so are seldom equal by chance
_VOTERS = 256  # enough that some find their partner through a mask that keeps a tenth
_AS_GOOD = 0.9  # a true period finds as many equal entries as its multiple did

Shift = tuple[int, ...]


class ShiftTest:
    """`probe` is a random x that is zero near the edges, and `image` is its image."""

    def __init__(self, box: BlackBox) -> None:
        self._box = box
        self._b_shape = box.x_shape if box.b_shape == (box.d,) else box.b_shape
        inner = [slice(None)] * len(box.x_shape)
        for at in long_axes(box.x_shape):
            size = box.x_shape[at]
            inner[at] = slice(size // _MARGIN, size - size // _MARGIN - size // _ROOM)
        self.probe = np.zeros(box.x_shape, box.dtype)
        self.probe[tuple(inner)] = box.rng.standard_normal(self.probe[tuple(inner)].shape)
        self.image = self._evaluate(self.probe)
        self._largest = float(np.abs(self.image).max())
        self._slack = max(box.tolerance, _EQUAL) * self._largest

    def layout(self, least_share: float) -> FilterLayout | None:
        """Without masks; None if no shift that was tried moves this share of the image."""
        for shift in dict.fromkeys(_shifts(self._box.x_shape, self._b_shape)):
            moved = self._shifted(shift)
            echo = self._displacement(moved)
            if np.count_nonzero(echo) != np.count_nonzero(shift):
                continue
            if (share := self._agreement(moved, echo)) >= least_share:
                return self._shortest_period(shift, echo, share)
        return None

    def _evaluate(self, x: Array) -> Array:
        return np.asarray(self._box.evaluate(x.reshape(1, -1)).reshape(self._b_shape))

    def _shifted(self, shift: Shift) -> Array:
        return self._evaluate(np.roll(self.probe, shift, range(len(shift))))

    def _displacement(self, moved: Array) -> Shift:
        """By vote: large entries of the image look for their values in the moved one."""
        large, found = (
            np.flatnonzero(np.abs(array) > _LARGE * self._largest) for array in (self.image, moved)
        )
        voters = large[:: len(large) // _VOTERS + 1]
        owners, partners = equal_pairs(self.image.flat[voters], moved.flat[found], self._slack)
        if not len(owners):
            return (0,) * moved.ndim
        before, after = (
            np.array(np.unravel_index(flat, moved.shape))
            for flat in (voters[owners], found[partners])
        )
        sizes = np.array(moved.shape)
        ballots = np.ravel_multi_index(tuple(after - before + sizes[:, None]), tuple(2 * sizes))
        choices, chosen = np.unique(ballots, return_inverse=True)
        votes = np.bincount(chosen, 1 / np.bincount(owners)[owners])
        return tuple((np.unravel_index(choices[votes.argmax()], 2 * sizes) - sizes).tolist())

    def _agreement(self, moved: Array, echo: Shift) -> float:
        """The share of equal entries, of those that neither a mask nor the margin makes zero."""
        before, after = self.image[filled([-step for step in echo])], moved[filled(echo)]
        present = (np.abs(before) > self._slack) & (np.abs(after) > self._slack)
        equal = present & (np.abs(before - after) <= self._slack)
        # The displacement was chosen to make one pair equal, so that pair proves nothing.
        return max(int(equal.sum()) - 1, 0) / max(int(present.sum()) - 1, 1)

    def _shortest_period(self, shift: Shift, echo: Shift, share: float) -> FilterLayout | None:
        x_axes, b_axes = np.flatnonzero(shift), np.flatnonzero(echo)
        strides, phases = np.array(shift), np.array(echo)
        repeats = np.gcd(strides[x_axes], phases[b_axes])
        for period in range(1, _LONGEST_PERIOD + 1):
            if math.lcm(*repeats) % period:
                continue
            parts = repeats // np.gcd(repeats, period)
            strides[x_axes] = np.array(shift)[x_axes] // parts
            phases[b_axes] = np.array(echo)[b_axes] // parts
            if (parts == 1).all() or (
                self._agreement(self._shifted(tuple(strides)), tuple(phases)) >= _AS_GOOD * share
            ):
                return _layout(self._box.x_shape, self._b_shape, strides.tolist(), phases.tolist())
        return None


def may_be_grid(box: BlackBox) -> bool:
    """Whether b has an axis for each axis of x that cannot hold channels."""
    sizes = sorted(box.x_shape[at] for at in long_axes(box.x_shape))
    needed = len(sizes) - (len(sizes) > 1 and sizes[0] <= MOST_CHANNELS)
    return needed > 0 and (len(box.b_shape) >= needed or box.m == box.d)


def filled(steps: Sequence[int]) -> tuple[slice, ...]:
    """The entries that a shift by these steps fills."""
    return tuple(slice(step, None) if step >= 0 else slice(step) for step in steps)


def _shifts(x_shape: tuple[int, ...], b_shape: tuple[int, ...]) -> Iterator[Shift]:
    """Multiples of the likely strides; then of the others; then with one more axis of channels."""
    every = long_axes(x_shape)
    shortest = min(every, key=lambda at: x_shape[at])
    fewer = tuple(at for at in every if at != shortest or x_shape[at] > MOST_CHANNELS)
    for x_axes, attempt in (every, 0), (every, 1), (fewer, 0):
        if 0 < len(x_axes) <= len(b_shape):
            longest = np.sort(np.argsort(b_shape, kind="stable")[-len(x_axes) :])
            shift = [0] * len(x_shape)
            for at, b_at in zip(x_axes, longest, strict=True):
                shift[at] = _multiples(x_shape[at], b_shape[b_at])[attempt]
            yield tuple(shift)


def _multiples(size: int, samples: int) -> tuple[int, int]:
    """Two shifts. The second is short enough for a narrow crop, or has the strides left over."""
    ratio, room = size / samples, size // _ROOM
    near = range(max(int(ratio) - _GUESSES, 1), int(ratio) + _GUESSES + 1)
    guesses = sorted(near, key=lambda stride: abs(stride - ratio))[:_GUESSES]
    first = common_multiple([*guesses, *_SMALL_STRIDES], room)
    if samples == size:
        return first, first
    left_over = [stride for stride in guesses if first % stride]
    if left_over and first <= samples // 2:
        return first, common_multiple([*left_over, *guesses], room)
    return first, common_multiple(_SMALL_STRIDES, min(room, samples // 2))


def common_multiple(strides: Sequence[int], limit: int) -> int:
    """Of as many as the limit allows, taken in order."""
    multiple = 1
    for stride in strides:
        if math.lcm(multiple, stride) <= limit:
            multiple = math.lcm(multiple, stride)
    return multiple


def _layout(
    x_shape: tuple[int, ...], b_shape: tuple[int, ...], strides: list[int], phases: list[int]
) -> FilterLayout:
    """A shift of x by `strides` shifts b by `phases`. Both are zero along channels."""
    directions, phases = [-1 if step < 0 else 1 for step in phases], list(map(abs, phases))
    x_axes, b_axes = (np.flatnonzero(steps).tolist() for steps in (strides, phases))
    axes = tuple(
        StridedAxis(x_shape[at], -(-b_shape[b_at] // phases[b_at]), strides[at])
        for at, b_at in zip(x_axes, b_axes, strict=True)
    )
    channel, cell, outputs, cells = np.zeros((), int), np.zeros((), int), 1, 1
    for at, size in enumerate(b_shape):
        period = phases[at] or size
        places = lying_along(at, np.arange(size)[:: directions[at]], len(b_shape))
        sample, phase = np.divmod(places, period)
        channel, outputs = channel * period + phase, outputs * period
        cell, cells = cell * -(-size // period) + sample, cells * -(-size // period)
    picks = (channel * cells + cell).ravel()
    is_grid = np.array_equal(picks, np.arange(outputs * cells))
    return FilterLayout(x_shape, tuple(x_axes), axes, outputs, None if is_grid else picks)
