"""Where the unknowns lie."""

from dataclasses import dataclass

from adjfree.linalg.arrays import Array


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
    """

    shape: tuple[int, ...]
    channel_axis: int | None = None
    points: Array | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the shape says all: x is a grid along each of its axes."""
        return self.channel_axis is None and self.points is None

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis != self.channel_axis)
