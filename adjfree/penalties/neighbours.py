"""Differences of neighbouring unknowns, for `smooth` and `tv`."""

from typing import Any

from adjfree.core.geometry import Geometry
from adjfree.core.penalty import Penalty
from adjfree.linalg.differences import differences


class DifferencePenalty(Penalty):
    """A penalty on the differences of neighbours. Each channel has differences of its own."""

    def operators(self, x_shape: tuple[int, ...]) -> list[Any]:
        return differences(x_shape)

    def operators_on(self, geometry: Geometry) -> list[Any]:
        return differences(geometry.shape, skipped_axis=geometry.channel_axis)
