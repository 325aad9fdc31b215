"""The grid or the mesh on which a PDE solver works, and the test for such a solver."""

import itertools
import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox
from adjfree.linalg import point_cloud
from adjfree.linalg.arrays import Array, norm
from adjfree.structures.kronecker import divisors

_COMPONENTS = 3  # an axis no longer than this holds the components of a field
_SHORTEST = 4  # points along an axis that a flat x hides
_DIP = 0.9  # a step along an axis changes a smooth field by 1/√2 of what a diagonal one does
_DEVIATIONS = 5  # of a correlation by chance


class Domain(ABC):
    """A field with `components` unknowns at each node, in `dimension` directions."""

    dimension: int
    components: int

    @property
    def star(self) -> int:
        """The unknowns in the smallest stencil of a second-order equation."""
        return (2 * self.dimension + 1) * self.components

    @property
    @abstractmethod
    def patch(self) -> int:
        """How many of the nearest unknowns hold a linear element's stencil, at many nodes."""

    @abstractmethod
    def nearest(self, rows: Array, count: int, among: Array | None = None) -> Array:
        """For each of these unknowns, the `count` nearest, itself first. −1 fills a short row.

        `among` is a mask of those to choose from, which holds `rows`.
        """


class Grid(Domain):
    """The edges wrap around, which finds periodic boundaries and does no harm to others."""

    def __init__(self, shape: tuple[int, ...], channel_axis: int | None = None) -> None:
        self._shape = shape
        self._is_spatial = np.array(shape) > _COMPONENTS
        if channel_axis is not None:
            self._is_spatial[channel_axis] = False
        self.dimension = int(self._is_spatial.sum())
        self.components = int(np.prod(shape, where=~self._is_spatial))

    @property
    def patch(self) -> int:
        return int(3**self.dimension * self.components)

    def nearest(self, rows: Array, count: int, among: Array | None = None) -> Array:
        reach = math.ceil((count / self.components) ** (1 / self.dimension))
        ranges = (
            range(-min(reach, (size - 1) // 2), min(reach, size // 2) + 1)
            if is_spatial
            else range(size)
            for size, is_spatial in zip(self._shape, self._is_spatial, strict=True)
        )
        offsets = np.array(list(itertools.product(*ranges)))
        lengths = np.square(offsets[:, self._is_spatial]).sum(axis=1)
        offsets = offsets[np.lexsort((offsets.any(axis=1), lengths))[:count]]
        places = zip(np.unravel_index(rows, self._shape), offsets.T, strict=True)
        moved = tuple(place[:, None] + steps for place, steps in places)
        found = np.ravel_multi_index(moved, self._shape, mode="wrap")
        return np.asarray(found if among is None else np.where(among[found], found, -1))


class Mesh(Domain):
    def __init__(self, box: BlackBox) -> None:
        points, channels = box.geometry.coordinates, box.geometry.channels
        self._points = np.empty((box.d, points.shape[1]))
        self._points[channels] = points
        self.dimension = max(point_cloud.local_dimension(points), 1)
        self.components = round(box.d / len(np.unique(points, axis=0)))

    @property
    def patch(self) -> int:
        return int(math.ceil(1.5 * 3**self.dimension) * self.components)

    def nearest(self, rows: Array, count: int, among: Array | None = None) -> Array:
        pool = np.arange(len(self._points)) if among is None else np.flatnonzero(among)
        found = pool[point_cloud.nearest(self._points[pool], count, self._points[rows])]
        # Among the components of one node, the order is arbitrary.
        found[np.arange(len(rows)), (found == rows[:, None]).argmax(axis=1)] = found[:, 0]
        found[:, 0] = rows
        return np.asarray(found)


def output_sites(box: BlackBox) -> sparse.csr_array | None:
    """The matrix that takes a field on the nodes of x to b; None if b is no such field.

    On a grid, either of the two may lack the boundary.
    """
    if box.m == box.d:
        return sparse.eye_array(box.d, dtype=np.float32, format="csr")
    if len(box.x_shape) != len(box.b_shape):
        return None
    sites = sparse.eye_array(1, dtype=np.float32)
    for outputs, nodes in zip(box.b_shape, box.x_shape, strict=True):
        if nodes - outputs not in (-2, 0, 2):
            return None
        along = sparse.eye_array(outputs, nodes, k=(nodes - outputs) // 2, dtype=np.float32)
        sites = sparse.kron(sites, along, format="coo")
    return sparse.csr_array(sites)


def find_domain(box: BlackBox, field: Array) -> Domain:
    """`field` is the image of a random x."""
    if box.geometry.points is not None:
        return Mesh(box)
    if len(box.x_shape) > 1:
        return Grid(box.x_shape, box.geometry.channel_axis)
    return Grid(_hidden_shape(field))


def coherence(domain: Domain, field: Array) -> float:
    """The correlation of the field at neighbouring nodes, or 0 if chance explains it."""
    nearest = domain.nearest(np.arange(len(field)), domain.star)[:, 1:]
    return max(_agreement(field, field[column]) for column in nearest.T)


def sharpness(domain: Domain, source: Array, field: Array) -> float:
    """The correlation of a random source with differences of its field, or 0 if by chance."""
    nearest = domain.nearest(np.arange(len(field)), domain.star)[:, 1:]
    second = field - field[nearest].mean(axis=1)
    fourth = second - second[nearest].mean(axis=1)
    return max(_agreement(source, second), _agreement(source, fourth))


def _agreement(first: Array, second: Array) -> float:
    """Only signs and phases are compared, so that the coefficients may vary by any factor."""
    correlation = float(abs(np.vdot(np.sign(first), np.sign(second)))) / len(first)
    return correlation if correlation > _DEVIATIONS / math.sqrt(len(first)) else 0.0


def _hidden_shape(field: Array) -> tuple[int, ...]:
    """The grid of a flat field: a step by the length of a row changes it less than others near."""

    def change(step: int) -> float:
        return norm(field[step:] - field[:-step])

    strides = [1]
    for stride in divisors(len(field)):
        last = strides[-1]
        can_be = stride % last == 0 and _SHORTEST * last <= stride <= len(field) // _SHORTEST
        if can_be and change(stride) < _DIP * min(change(stride - last), change(stride + last)):
            strides.append(stride)
    return tuple(outer // inner for inner, outer in itertools.pairwise([*strides, len(field)]))[
        ::-1
    ]
