"""Where the entries of x and b lie on the grid of a convolution."""

import math
from dataclasses import dataclass

import numpy as np

from adjfree.linalg.arrays import Array

# How x goes on beyond its ends, by SciPy's names. Saved models hold a position in this tuple.
EDGES = "constant", "wrap", "reflect", "mirror", "nearest"

_ALWAYS_CHANNELS = 4  # entries, as in RGBA: an axis this short has no room for a shift
MOST_CHANNELS = 32  # each costs an evaluation, and each pair of them a spectrum
INTERIOR = 0.3  # the least share of rows that must pass a test; the edges may spoil the rest


@dataclass(frozen=True)
class StridedAxis:
    """y[i] = Σₛ kernel[s] · x[start + stride·i + s], for i < samples and x of length `size`."""

    size: int
    samples: int
    stride: int = 1
    start: int = 0
    edge: str = "constant"

    def sources(self, places: Array) -> Array:
        """The entry of x that stands at each place, which may lie outside; −1 for a zero."""
        last = self.size - 1
        if self.edge == "constant":
            return np.where((places >= 0) & (places <= last), places, -1)
        if self.edge == "wrap":
            return places % self.size
        if self.edge == "nearest":
            return places.clip(0, last)
        repeats_end = int(self.edge == "reflect")
        places = places % (2 * (last + repeats_end))
        return np.asarray(np.minimum(places, 2 * last + repeats_end - places))


@dataclass(frozen=True, eq=False)
class FilterLayout:
    """A convolution takes an array (inputs, *sizes) to a grid (outputs, *samples).

    Attributes
    ----------
    x_axes
        The axes of x along which it runs. The others together are the input channels.
    picks
        For each entry of b, its flat index in the grid, or −1 if it is masked. This expresses
        channels that come last, reversed axes, and upsampling, whose phases are channels.
        None if b is the grid itself.
    """

    x_shape: tuple[int, ...]
    x_axes: tuple[int, ...]
    axes: tuple[StridedAxis, ...]
    outputs: int
    picks: Array | None = None

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def inputs(self) -> int:
        return math.prod(self.x_shape) // math.prod(self.sizes)

    @property
    def grid_shape(self) -> tuple[int, ...]:
        return self.outputs, *(axis.samples for axis in self.axes)

    def channels_last(self, x: Array) -> Array:
        """A flat x as an array (*sizes, inputs)."""
        moved = np.moveaxis(x.reshape(self.x_shape), self.x_axes, range(len(self.axes)))
        return moved.reshape(*self.sizes, -1)

    def flat_x(self, array: Array) -> Array:
        """An array (inputs, *sizes) as a flat x."""
        channels = [size for at, size in enumerate(self.x_shape) if at not in self.x_axes]
        spatial = range(-len(self.axes), 0)
        return np.moveaxis(array.reshape(*channels, *self.sizes), spatial, self.x_axes).ravel()

    def on_grid(self, image: Array) -> Array:
        """A flat b on the grid, with zeros where it has no entry."""
        if self.picks is None:
            return image.reshape(self.grid_shape)
        grid = np.zeros(math.prod(self.grid_shape) + 1, image.dtype)
        grid[self.picks] = image
        return grid[:-1].reshape(self.grid_shape)


def long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(at for at, size in enumerate(shape) if size > _ALWAYS_CHANNELS)
