"""Distances and nearest neighbours among scattered points, which are the rows of an array."""

import numpy as np

from adjfree.linalg.arrays import Array

_ROUNDING = 1e-14  # of the largest extent: a coordinate that varies less is constant
_SAMPLES = 500  # neighbourhoods; the median of so many is steady to a few percent
_NEIGHBOURS_PER_AXIS = 8  # about two rings of a mesh around a point
_SLENDER = 50  # a domain is seldom so much longer than wide, and units differ by 100 or more
_FLAT = 0.25  # a neighbourhood that is thinner than this, for its length, lacks a dimension


def nearest(points: Array, count: int, around: Array | None = None) -> Array:
    """The indices of the `count` points nearest to each row of `around`, the nearest first.

    By default that is around every point, and each point is then its own first neighbour.
    """
    from scipy.spatial import KDTree  # slow to import, and only meshes need it

    count = min(count, len(points))
    found = KDTree(points).query(points if around is None else around, count)[1].reshape(-1, count)
    if around is None:  # among coincident points the tree's order is arbitrary
        own = np.arange(len(points))
        found[own, (found == own[:, None]).argmax(axis=1)] = found[:, 0]
        found[:, 0] = own
    return np.asarray(found)


def neighbourhood_size(points: Array) -> int:
    """How many points, itself included, surround a point on all sides."""
    return int(_NEIGHBOURS_PER_AXIS * points.shape[1] + 1)


def in_common_unit(points: Array) -> Array:
    """The points within the unit cube, without the coordinates that are constant.

    All axes are scaled alike, unless they seem to have different units: the extents differ
    widely, or the neighbours of a point miss a dimension. Each axis is then measured by the mean
    gap between its values, which makes a grid square, or if that does not help, by its extent.
    """
    shifted = points - points.min(axis=0)
    extents = shifted.max(axis=0)
    if not extents.any():
        return np.zeros((len(points), 1))
    varies = extents > _ROUNDING * extents.max()
    shifted, extents = shifted[:, varies], extents[varies]
    gaps = extents / [len(np.unique(values)) - 1 for values in shifted.T]
    alike, *apart = (shifted / unit / (extents / unit).max() for unit in (1.0, gaps, extents))
    if extents.max() > _SLENDER * extents.min():
        for scaled in apart:
            if local_dimension(scaled) == len(extents):
                return np.asarray(scaled)
    # On a curve or a surface no scaling adds a dimension, and the first one stays.
    return np.asarray(max(alike, *apart, key=local_dimension))


def local_dimension(points: Array) -> int:
    """In how many directions a typical neighbourhood extends: 2 on a surface, 1 on a curve."""
    distinct = np.unique(points, axis=0)
    centres = distinct[np.random.default_rng(0).permutation(len(distinct))[:_SAMPLES]]
    patches = distinct[nearest(distinct, neighbourhood_size(points), centres)]
    widths = np.linalg.svdvals(patches - patches.mean(axis=1, keepdims=True))
    is_wide = widths >= _FLAT * widths[:, :1]
    return int(np.median(is_wide.sum(axis=1)))
