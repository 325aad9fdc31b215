"""The order of the cosines on a grid and in a box, from the lowest frequency up."""

import heapq
from collections.abc import Iterator
from functools import reduce

import numpy as np

from adjfree.linalg.arrays import Array

_CHANNELS = 4  # an axis this short holds colours or components, which have no frequency


def is_grid(shape: tuple[int, ...]) -> bool:
    """Whether several axes have a frequency. A single one may as well be a list of any order."""
    return sum(size > _CHANNELS for size in shape) > 1


def by_frequency(shape: tuple[int, ...], channel_axis: int | None = None) -> Array:
    """The flat indices into the discrete cosine transform of an array of this shape."""
    squares = [
        (np.arange(n) / n) ** 2 * (n > _CHANNELS and axis != channel_axis)
        for axis, n in enumerate(shape)
    ]
    return np.asarray(reduce(np.add.outer, squares).argsort(axis=None, kind="stable"))


def half_waves(extents: Array) -> Iterator[tuple[int, ...]]:
    """For each cosine in a box with these sides, how many half waves it has along each."""
    queue = [(0.0, (0,) * len(extents))]
    while True:
        waves = heapq.heappop(queue)[1]
        yield waves
        for axis in range(len(waves)):
            following = (*waves[:axis], waves[axis] + 1, *waves[axis + 1 :])
            heapq.heappush(queue, (float(np.sum((following / extents) ** 2)), following))
            if waves[axis]:  # so each is reached from one other only
                break
