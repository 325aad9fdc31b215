"""Where the unknowns lie."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjfree.core.packing import Packing
from adjfree.linalg import point_cloud
from adjfree.linalg.arrays import Array
from adjfree.linalg.neighbour_graph import NeighbourGraph, neighbour_graph


@dataclass(frozen=True, eq=False)
class Geometry:
    """Which unknowns are neighbours: those next to each other in x, or those at nearby points.

    Attributes
    ----------
    shape
        The shape of x.
    channel_axis
        An axis of x, such as colour, along which entries are not neighbours, or None. It is
        never negative.
    points
        None if x is a grid. On a mesh, one row of coordinates for each entry of one channel.
    packing
        How x is packed, if the user holds it as a dict.
    parts
        The geometry of each entry of that dict, if it has several. x itself is then flat.
    """

    shape: tuple[int, ...]
    channel_axis: int | None = None
    points: Array | None = None
    packing: Packing | None = None
    parts: tuple["Geometry", ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether the shape says all: x is a grid along each of its axes."""
        return self.channel_axis is None and self.points is None and not self.parts

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis != self.channel_axis)

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        """The shape of one channel."""
        return tuple(self.shape[axis] for axis in self.spatial_axes)

    @property
    def channels(self) -> Array:
        """One row for each channel, with the flat indices of its unknowns."""
        indices = np.arange(math.prod(self.shape)).reshape(self.shape)
        if self.channel_axis is not None:
            indices = np.moveaxis(indices, self.channel_axis, 0)
        return indices.reshape(-1, math.prod(self.spatial_shape))

    @cached_property
    def coordinates(self) -> Array:
        """The points of the mesh or the grid in the unit cube, in one unit for all axes.

        Coordinates that never vary are left out.
        """
        if self.points is not None:
            return point_cloud.in_common_unit(self.points)
        grid = [size for size in self.spatial_shape if size > 1] or [1]
        return np.asarray(np.indices(grid).reshape(len(grid), -1).T / max(max(grid) - 1, 1))

    @cached_property
    def graph(self) -> NeighbourGraph:
        """The pairs of neighbours within one channel."""
        return neighbour_graph(self.coordinates)

    def nearest(self, count: int) -> Array:
        """For each unknown, the flat indices of the `count` nearest in its channel, itself first.

        The rows are shorter if a channel has fewer unknowns than that.
        """
        channels, within = self.channels, point_cloud.nearest(self.coordinates, count)
        indices = np.empty((channels.size, within.shape[1]), np.intp)
        indices[channels] = channels[:, within]
        return indices
