"""The graph of neighbours among scattered points, with the measures of a finite-volume method.

Two points are joined if the ball with them as its diameter holds no other point (the Gabriel
graph). That adapts to uneven density, works on surfaces, and on a grid gives the neighbours along
the axes. Only near points are considered, so edges do not span the holes of a domain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.linalg.arrays import Array
from adjfree.linalg.point_cloud import local_dimension, nearest, neighbourhood_size

_COINCIDENT = 1e-9  # of the extent: points that are closer differ by the rounding of a mesher
_RIGHT_ANGLE = 0.02  # a cosine; without this margin, rounding would give a grid some diagonals
_SHORTEST = 0.01  # of the local spacing: a shorter edge ties its ends no better, but is stiffer
_SLAB = 1024  # points whose neighbourhoods are compared at once; that takes some 20 MB


@dataclass(frozen=True, eq=False)
class NeighbourGraph:
    """A connected graph. Lengths are in units of the median spacing, so on a grid all are 1.

    Attributes
    ----------
    size
        The number of points.
    edges
        One row with two indices for each pair of neighbours.
    lengths, faces
        For each edge, its length and the area of the boundary between the cells of its ends.
        So Σ faces·Δ²/lengths approximates ∫|∇x|², and Σ faces·|Δ| the total variation.
    """

    size: int
    edges: Array
    lengths: Array
    faces: Array

    def differences(self, factors: Array) -> Any:
        """The sparse matrix with a row for each edge: its factor times the difference along it."""
        count = len(self.edges)
        entries = np.outer(factors, [-1.0, 1.0]).ravel()
        starts = np.arange(0, 2 * count + 1, 2)
        return sparse.csr_array((entries, self.edges.ravel(), starts), (count, self.size))


def neighbour_graph(points: Array) -> NeighbourGraph:
    """For at least two distinct points in the unit cube. Coincident ones are tied to each other."""
    rounded = np.round(points / _COINCIDENT)
    _, firsts, site_of = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    sites = points[firsts]
    edges = _gabriel_edges(sites)
    ends = edges.ravel()
    spacings = np.bincount(ends, _lengths(sites, edges).repeat(2)) / np.bincount(ends)
    copies = np.flatnonzero(firsts[site_of] != np.arange(len(points)))
    ties = np.column_stack([firsts[site_of[copies]], copies])
    edges = np.sort(np.concatenate([firsts[_connected(sites, edges)], ties]), axis=1)

    unit = np.median(spacings)
    local = spacings[site_of[edges]].mean(axis=1) / unit
    lengths = np.maximum(_lengths(points, edges) / unit, _SHORTEST * local)
    return NeighbourGraph(len(points), edges, lengths, local ** (local_dimension(sites) - 1))


def _gabriel_edges(points: Array) -> Array:
    """A point in the ball of an edge is nearer than its far end, so it is among the candidates."""
    candidates = nearest(points, neighbourhood_size(points))[:, 1:]
    edges = []
    for start in range(0, len(points), _SLAB):
        near = candidates[start : start + _SLAB]
        offsets = points[near] - points[start : start + _SLAB, None]
        # The squared sides of each triangle of the point, a far end (axis 1) and a third (axis 2).
        squares = np.vecdot(offsets, offsets)
        edge, first = squares[:, :, None], squares[:, None, :]
        second = (edge + first - 2 * offsets @ offsets.mT).clip(0)
        is_obtuse = first + second - edge <= 2 * _RIGHT_ANGLE * np.sqrt(first * second)
        # An edge gives way only to two shorter ones, so no point is cut off.
        is_blocked = is_obtuse & (np.maximum(first, second) < (1 - _COINCIDENT) * edge)
        rows, places = np.nonzero(~is_blocked.any(axis=2))
        edges.append(np.column_stack([start + rows, near[rows, places]]))
    return _distinct(np.concatenate(edges), len(points))


def _connected(points: Array, edges: Array) -> Array:
    """With the shortest edge out of each cluster added, until one is left (Borůvka's method)."""
    from scipy.sparse.csgraph import connected_components

    while True:
        adjacency = sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), (len(points),) * 2)
        count, cluster = connected_components(adjacency, directed=False)
        if count == 1:
            return edges
        # Any two clusters differ in some bit of their numbers, so a few searches cover all pairs.
        found = []
        for bit in range(int(count - 1).bit_length()):
            sides = [np.flatnonzero((cluster >> bit) % 2 == value) for value in (0, 1)]
            for here, there in (sides, sides[::-1]):
                found.append(
                    np.column_stack([here, there[nearest(points[there], 1, points[here])]])
                )
        links = np.concatenate(found)
        links = links[np.argsort(_lengths(points, links), kind="stable")]
        shortest = np.unique(cluster[links[:, 0]], return_index=True)[1]
        edges = _distinct(np.concatenate([edges, links[shortest]]), len(points))


def _distinct(edges: Array, size: int) -> Array:
    codes = np.unique(edges.min(axis=1) * size + edges.max(axis=1))
    return np.column_stack(np.divmod(codes, size))


def _lengths(points: Array, edges: Array) -> Array:
    return np.asarray(np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1))
