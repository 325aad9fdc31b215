"""Kernels that end in a constant, as that of `cumsum` does: sum x first, and a short one is left.

With c = cumsum(x), summation by parts gives Σₛ k[s] x[j + s] = Σₛ (k[s] − k[s + 1]) c[j + s].
"""

from dataclasses import replace

import numpy as np

from adjfree.linalg.arrays import Array
from adjfree.structures.convolution.filter import Filter


class Integrated:
    """The products of a filter, with cumulative sums along the axes where they shorten it."""

    def __init__(self, whole: Filter) -> None:
        self._x_shape, self._summed = whole.layout.x_shape, []
        for at, x_axis in enumerate(whole.layout.x_axes):
            while (shorter := _by_parts(whole, at)) is not None:
                whole = shorter
                self._summed.append(x_axis)
        self.rest = whole

    def matvec(self, x: Array) -> Array:
        x = x.reshape(self._x_shape)
        for axis in self._summed:
            x = x.cumsum(axis)
        return self.rest.matvec(x.ravel())

    def rmatvec(self, y: Array) -> Array:
        x = self.rest.rmatvec(y).reshape(self._x_shape)
        for axis in self._summed:
            np.cumsum(np.flip(x, axis), axis, out=np.flip(x, axis))
        return x.ravel()


def _by_parts(whole: Filter, at: int) -> Filter | None:
    """The filter on the cumulative sum along an axis, if that is at most half as long."""
    axes, taps = list(whole.layout.axes), whole.kernel.shape[at + 2]
    axis = axes[at]
    last_start = axis.start + axis.stride * (axis.samples - 1)
    # Every window must begin before x does, and none may end after it, where c is not zero.
    if axis.edge != "constant" or last_start > 0 or last_start + taps > axis.size:
        return None
    kernel = np.moveaxis(whole.kernel, at + 2, 0)
    steps = -np.diff(kernel, axis=0, append=np.zeros_like(kernel[:1]))
    first = int(steps.any(axis=tuple(range(1, steps.ndim))).argmax())
    if 2 * first < taps:
        return None
    axes[at] = replace(axis, start=axis.start + first)
    short = np.moveaxis(steps[first:], 0, at + 2).copy()
    return Filter(replace(whole.layout, axes=tuple(axes)), short)
