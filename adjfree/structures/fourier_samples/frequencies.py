"""The frequency of each output, and the channel that it belongs to, from a few impulses.

An impulse at the point j gives output r the value wᵣ g(j) exp(−i kᵣ·j), where g is the gain of its
channel. Moving the impulse by one point therefore turns the output by kᵣ. The gain adds the same
turn to a whole channel. That does no harm: a shift of all frequencies is a ramp in the gain.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, norm
from adjfree.structures.central_impulse import central_image, central_point, impulse_image
from adjfree.structures.fourier_samples.coils import fewest_channels
from adjfree.structures.fourier_samples.transforms import (
    MOST_AXES,
    GridSamples,
    OffGridSamples,
    Samples,
)
from adjfree.structures.views import hidden_grids

_CRUDEST = 0.02  # the error of an entry, up to which a gridding code passes for a Fourier sum
_CHECK, _FARTHEST = 16, 4  # impulses are moved by the length of an axis, divided by these
_SAFE_TURN = 0.2  # radians of typical error in a phase; errors of π are then too rare to matter
_MOST_PADDING = 4  # times the length of an axis
_WITNESSES = 64  # outputs, which rule out a grid before all are compared with it
_DEVIATIONS = 10  # an error of this many times the typical one is no rounding


class Spectrometer:
    """Measures the frequencies. `noise` is the relative error of an entry of A."""

    def __init__(self, box: BlackBox, grid: tuple[int, ...]) -> None:
        self._box, self.grid, self._origin = box, grid, central_point(grid)
        self.base = central_image(box, grid)
        self.rows = np.flatnonzero(self.base)
        self.noise, self.has_gains = math.inf, True

    def keeps_sizes(self) -> bool:
        """Whether a move by one point scales all outputs of a channel alike. Few operators do."""
        if not len(self.rows) or len(self.rows) < np.count_nonzero(self._box.sample[1]):
            return False
        self._step = self._ratios(np.eye(len(self.grid), dtype=int)[-1])
        return fewest_channels(self._box, self.rows, [np.abs(self._step)])[1] <= _CRUDEST

    def turns_evenly(self) -> bool:
        """Whether a longer move turns each output as far as the short ones foretell."""
        box, steps = self._box, np.eye(len(self.grid), dtype=int)
        ratios = [*map(self._ratios, steps[:-1]), self._step]
        self._frequencies = -np.angle(ratios)
        # Not along a diagonal, where coils that mirror each other would look alike.
        move = np.maximum(np.array(self.grid) // _CHECK, 2) + np.arange(len(self.grid))
        shift, gains = self._gains_at(np.minimum(move, np.array(self.grid) // 2 - 1))
        self.channels, spread = fewest_channels(box, self.rows, [gains, np.abs(gains)])
        self.noise = max(spread / norm(shift.astype(float)), box.precision)
        self.has_gains = bool(np.abs(gains - 1).max() > _DEVIATIONS * max(spread, box.precision))
        return self.noise <= _CRUDEST and spread <= 2 * _SAFE_TURN

    def transforms(self) -> list[Samples]:
        """For each channel, with weights of 1. Off the grid, `sharpen` improves them."""
        members = self.channels.members
        ones = [np.ones(len(each), self._box.image_type) for each in members]
        turns = self._frequencies / (2 * math.pi)
        sizes, steps = zip(*map(self._on_grid, turns, self.grid), strict=True)
        if all(sizes):
            picks = np.ravel_multi_index(steps, sizes, mode="wrap")
            return [
                GridSamples(self.grid, weights, sizes, picks[each])
                for weights, each in zip(ones, members, strict=True)
            ]
        wrapped = (self._frequencies + math.pi) % (2 * math.pi) - math.pi
        return [
            OffGridSamples(self.grid, weights, wrapped[:, each], self.noise / _DEVIATIONS)
            for weights, each in zip(ones, members, strict=True)
        ]

    def distances(self) -> list[tuple[int, int]]:
        """The axes and the lengths of the moves that `sharpen` makes."""
        moves = []
        for axis, size in enumerate(self.grid):
            distance, farthest = 1, size // _FARTHEST
            while distance < farthest:
                distance = min(int(distance * _SAFE_TURN / self.noise), farthest)
                moves.append((axis, distance))
        return moves

    def sharpen(self) -> None:
        """A longer move divides the error of a frequency, but must not lose count of the turns."""
        for axis, distance in self.distances():
            shift, gains = self._gains_at(distance * (np.arange(len(self.grid)) == axis))
            common = self.channels.means(gains)
            turns = np.angle(gains * common.conj()) + np.angle(common)
            self._frequencies[axis] -= turns / shift[axis]

    def _ratios(self, shift: Array) -> Array:
        place = self._origin + np.dot(shift, _strides(self.grid))
        image = impulse_image(self._box, int(place))
        return np.asarray(image[self.rows].astype(complex) / self.base[self.rows])

    def _gains_at(self, shift: Array) -> tuple[Array, Array]:
        """The ratios that the frequencies do not explain, at this shift or where A sees x."""
        for tried in (shift, -shift, -(-shift // 2)):
            if (ratios := self._ratios(tried)).any():
                break
        return tried, ratios * np.exp(1j * (tried @ self._frequencies))

    def _on_grid(self, turns: Array, length: int) -> tuple[int, Array]:
        """The length of an FFT that has these frequencies, and their indices. It is 0 for none."""
        slack = _DEVIATIONS * self.noise / (2 * math.pi)
        first = np.array([each[0] for each in self.channels.members])[self.channels.labels]
        sizes = np.arange(length, _MOST_PADDING * length + 1)
        sizes = sizes[_DEVIATIONS * slack * sizes <= 1]  # a finer grid would fit any frequencies
        for witness in (turns - turns[first])[:: len(turns) // _WITNESSES + 1]:
            sizes = sizes[_off_whole(sizes * witness) <= 2 * slack * sizes]
        for size in sizes[:_MOST_PADDING].tolist():
            common = self.channels.means(np.exp(2j * math.pi * size * turns))
            steps = size * turns - np.angle(common) / (2 * math.pi)
            if _off_whole(steps).max() <= slack * size:
                return size, np.rint(steps).astype(np.intp)
        return 0, turns


def recognise(box: BlackBox) -> Spectrometer | None:
    for grid in _grids(box):
        if not (spectrometer := Spectrometer(box, grid)).keeps_sizes():
            break  # on any grid, the next point along the last axis is the next in a flat x
        if spectrometer.turns_evenly():
            return spectrometer
    return None


def _grids(box: BlackBox) -> Iterator[tuple[int, ...]]:
    for grid in (*hidden_grids(box), tuple(size for size in box.x_shape if size > 1)):
        if 0 < len(grid) <= MOST_AXES and min(grid) >= 2 * _FARTHEST:
            yield grid


def _strides(grid: Sequence[int]) -> list[int]:
    return [math.prod(grid[axis + 1 :]) for axis in range(len(grid))]


def _off_whole(values: Array) -> Array:
    return np.asarray(np.abs(values - np.rint(values)))
