"""Differences of neighbouring unknowns, for `smooth` and `tv`."""

from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.geometry import Geometry
from adjfree.core.penalty import Penalty
from adjfree.linalg.differences import differences


class DifferencePenalty(Penalty):
    """A penalty on the differences of neighbours. None crosses channels, or parts of a dict."""

    def operators(self, x_shape: tuple[int, ...]) -> list[Any]:
        return differences(x_shape)

    def operators_on(self, geometry: Geometry) -> list[Any]:
        if geometry.parts:
            return _side_by_side([self.operators_on(part) for part in geometry.parts])
        if geometry.points is None:
            return differences(geometry.shape, skipped_axis=geometry.channel_axis)
        # Weighted so that R approximates an integral, however unevenly the points lie.
        graph, channels = geometry.graph, geometry.channels
        factors = np.sqrt(graph.faces / graph.lengths) if self.quadratic else graph.faces
        by_channel = sparse.block_diag([graph.differences(factors)] * len(channels), format="csr")
        return [by_channel[:, np.argsort(channels.ravel())]]


def _side_by_side(by_part: list[list[Any]]) -> list[Any]:
    """The block diagonal of the parts' maps for each axis; zero for a part that lacks the axis."""
    axes = max(map(len, by_part))
    padded = [maps + [sparse.csr_array(maps[0].shape)] * (axes - len(maps)) for maps in by_part]
    return [sparse.block_diag(blocks, format="csr") for blocks in zip(*padded, strict=True)]
