"""Differences of neighbouring unknowns, for `smooth` and `tv`."""

from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.geometry import Geometry
from adjfree.core.penalty import Penalty
from adjfree.linalg.differences import differences


class DifferencePenalty(Penalty):
    """A penalty on the differences of neighbours. Each channel has differences of its own."""

    def operators(self, x_shape: tuple[int, ...]) -> list[Any]:
        return differences(x_shape)

    def operators_on(self, geometry: Geometry) -> list[Any]:
        if geometry.points is None:
            return differences(geometry.shape, skipped_axis=geometry.channel_axis)
        # Weighted so that R approximates an integral, however unevenly the points lie.
        graph, channels = geometry.graph, geometry.channels
        factors = np.sqrt(graph.faces / graph.lengths) if self.quadratic else graph.faces
        by_channel = sparse.block_diag([graph.differences(factors)] * len(channels), format="csr")
        return [by_channel[:, np.argsort(channels.ravel())]]
