"""Real orthonormal functions of the unknowns, from the smoothest up."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from adjfree.core.geometry import Geometry
from adjfree.core.structure import Parameters
from adjfree.linalg import cosines
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.stacking import stacked
from adjfree.structures import entries
from adjfree.structures.composite.part import prefixed, under

# Where the points fill only a part of their box, some cosines nearly repeat earlier ones. What
# is left of those clings to the boundary, so one with less than this share of its own is skipped.
_NOVEL = 0.1
_MOST_SKIPPED = 30  # cosines for each that is kept; then the points have no finer ones to offer
_BLOCKS = 8  # in which the cosines are orthogonalised; larger ones would take much of the memory
_SHIFT = 1e-12  # of the largest entry of LᴴL; makes that definite, and keeps the modes apart
_REACH = 4  # points along an axis, as far as fourth differences couple them
_MODE_TOLERANCE = 1e-3  # a mixture of neighbouring modes is as smooth as they are


class SmoothBasis(ABC):
    """The rows of a (size, d) matrix Φ with Φ Φᵀ = I. It is immutable."""

    is_tabulated: ClassVar[bool]  # whether each function takes d doubles of memory

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def combine(self, coefficients: Array) -> Array:
        """The flat x with these coefficients, or one x for each row of them."""

    @abstractmethod
    def coefficients(self, x: Array) -> Array:
        """Those of the part of a flat x that lies in the span, or of each row of x."""

    @abstractmethod
    def resized(self, size: int) -> Self:
        """The first `size` functions of the same sequence, or fewer if that ends."""

    def functions(self, start: int, stop: int) -> Array:
        """These rows of Φ."""
        return self.combine(np.eye(stop - start, len(self), start))

    @property
    @abstractmethod
    def parameters(self) -> Parameters:
        """Plain arrays, from which `from_parameters` rebuilds it."""

    @staticmethod
    def from_parameters(arrays: Parameters) -> "SmoothBasis":
        if "indices" in arrays:
            count = sum(key.startswith("shape.") for key in arrays)
            shapes = tuple(tuple(arrays[f"shape.{at}"].tolist()) for at in range(count))
            return GridCosines(shapes, arrays["channel_axes"], arrays["indices"])
        if "coordinates" in arrays:
            names = "table", "coordinates", "channels", "places"
            return PointCosines(*(arrays[name] for name in names))
        return LowestModes(arrays["table"], entries.unpack(under("gram", arrays)))


def smooth_basis(geometry: Geometry, operators: Sequence[Any] = ()) -> SmoothBasis:
    """An empty basis, to be `resized`: cosines, or the lowest modes of a user's `operators`.

    Cosines need no factorisation, so they serve on points, and on a grid that the operators follow.
    """
    d = math.prod(geometry.shape)
    if geometry.points is not None:
        places = np.empty(0, np.int64)
        return PointCosines(np.empty((0, d)), geometry.coordinates, geometry.channels, places)
    are_modes_wanted = operators and not _follow_the_grid(operators, geometry.shape)
    if are_modes_wanted and (gram := _gram(operators)) is not None:
        return LowestModes(np.empty((0, d)), gram)
    grids = geometry.parts or (geometry,)
    axes = np.array([-1 if grid.channel_axis is None else grid.channel_axis for grid in grids])
    return GridCosines(tuple(grid.shape or (1,) for grid in grids), axes, np.empty(0, np.int64))


@dataclass(frozen=True, eq=False)
class GridCosines(SmoothBasis):
    """Entries of the discrete cosine transforms of the grids that x consists of.

    The grids take turns. A channel axis of −1 stands for none.
    """

    shapes: tuple[tuple[int, ...], ...]
    channel_axes: Array
    indices: Array
    is_tabulated: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if ((self.indices < 0) | (self.indices >= self.shape[1])).any():
            raise ValueError("a cosine lies outside the grid")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.indices), sum(map(math.prod, self.shapes))

    def combine(self, coefficients: Array) -> Array:
        spectrum = np.zeros((*coefficients.shape[:-1], self.shape[1]), coefficients.dtype)
        spectrum[..., self.indices] = coefficients
        return self._transform(scipy.fft.idctn, spectrum)

    def coefficients(self, x: Array) -> Array:
        return self._transform(scipy.fft.dctn, x)[..., self.indices]

    def resized(self, size: int) -> Self:
        if size <= len(self):
            return replace(self, indices=self.indices[:size])
        orders, start = [], 0
        for shape, axis in zip(self.shapes, self.channel_axes, strict=True):
            orders.append(start + cosines.by_frequency(shape, axis)[:size])
            start += math.prod(shape)
        turns = np.concatenate([np.arange(len(order)) for order in orders]).argsort(kind="stable")
        return replace(self, indices=np.concatenate(orders)[turns[:size]])

    @property
    def parameters(self) -> Parameters:
        shapes = {f"shape.{at}": np.array(shape) for at, shape in enumerate(self.shapes)}
        return {**shapes, "channel_axes": self.channel_axes, "indices": self.indices}

    def _transform(self, transform: Callable[..., Array], rows: Array) -> Array:
        lead, ends = rows.shape[:-1], np.cumsum([math.prod(shape) for shape in self.shapes])
        pieces = [
            transform(piece.reshape(*lead, *shape), axes=range(-len(shape), 0), norm="ortho")
            for shape, piece in zip(self.shapes, np.split(rows, ends[:-1], -1), strict=True)
        ]
        return np.concatenate([piece.reshape(*lead, -1) for piece in pieces], -1)


@dataclass(frozen=True, eq=False)
class _Tabulated(SmoothBasis):
    table: Array
    is_tabulated: ClassVar[bool] = True

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.table), self.table.shape[1]

    def combine(self, coefficients: Array) -> Array:
        return _real_product(coefficients, self.table)

    def coefficients(self, x: Array) -> Array:
        return _real_product(x, self.table.T)

    def functions(self, start: int, stop: int) -> Array:
        return self.table[start:stop]


@dataclass(frozen=True, eq=False)
class PointCosines(_Tabulated):
    """The cosines of the box around the points, orthonormalised on the points.

    `channels` is as in `Geometry`. `places` tells which cosine each function was made from.
    """

    coordinates: Array
    channels: Array
    places: Array

    def resized(self, size: int) -> Self:
        if size <= len(self):
            return replace(self, table=self.table[:size], places=self.places[:size])
        table, places = np.empty((size, self.shape[1])), self.places.tolist()
        table[: len(self)] = self.table
        extents = self.coordinates.max(axis=0).clip(np.finfo(float).eps)
        angles = np.pi * self.coordinates / extents
        every = ((waves, at) for waves in cosines.half_waves(extents) for at in self.channels)
        pending = islice(enumerate(every), places[-1] + 1 if places else 0, _MOST_SKIPPED * size)
        while len(places) < size and (batch := list(islice(pending, size // _BLOCKS + 1))):
            block, first = np.zeros((len(batch), self.shape[1])), len(places)
            for row, (_, (waves, channel)) in zip(block, batch, strict=True):
                row[channel] = np.cos(angles * waves).prod(axis=1)
            lengths = np.linalg.norm(block, axis=1)
            block = _without(block, table[:first])
            for row, length, (place, _) in zip(block, lengths, batch, strict=True):
                rest = _without(row, table[first : len(places)])
                if len(places) < size and norm(rest) > _NOVEL * max(length, 1.0):
                    table[len(places)] = rest / norm(rest)
                    places.append(place)
        return replace(self, table=table[: len(places)], places=np.array(places, np.int64))

    @property
    def parameters(self) -> Parameters:
        return dict(vars(self))


@dataclass(frozen=True, eq=False)
class LowestModes(_Tabulated):
    """The eigenvectors of the sparse matrix `gram` = LᴴL, from the least eigenvalue up."""

    gram: Any

    def resized(self, size: int) -> Self:
        d = self.shape[1]
        if (count := min(size, d - 1) - len(self)) <= 0:
            return replace(self, table=self.table[:size])
        shifted = self.gram / self.gram.diagonal().max() + _SHIFT * sparse.eye_array(d)
        symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        solve = splu(shifted.tocsc(), "MMD_AT_PLUS_A", **symmetric).solve

        def inverse(vector: Array) -> Array:  # the modes that are known become its null space
            return _without(solve(_without(vector, self.table, 1)), self.table, 1)

        start = _without(np.random.default_rng(0).standard_normal(d), self.table)
        operator = LinearOperator((d, d), inverse, dtype=float)
        modes = eigsh(operator, count, v0=start, tol=_MODE_TOLERANCE)[1][:, ::-1]
        modes = np.linalg.qr(_without(modes.T, self.table).T)[0]
        return replace(self, table=np.concatenate([self.table, modes.T]))

    @property
    def parameters(self) -> Parameters:
        return {"table": self.table, **prefixed("gram", entries.pack(self.gram))}


def _follow_the_grid(operators: Sequence[Any], shape: tuple[int, ...]) -> bool:
    """Whether they couple only nearby points of a grid. Without their entries, that is assumed."""
    if not cosines.is_grid(shape):
        return False
    if not all(map(sparse.issparse, operators)) or (gram := _gram(operators)) is None:
        return True
    ones, others = (np.array(np.unravel_index(ends, shape)).T for ends in gram.nonzero())
    steps = np.abs(ones - others)
    return bool(np.minimum(steps, shape - steps).max() <= _REACH)


def _gram(operators: Sequence[Any]) -> Any:
    """The real part of LᴴL; None if it couples no two unknowns, and so has no smooth modes."""
    if not sparse.issparse(L := stacked(operators)):
        units = (np.eye(1, L.shape[1], at)[0] for at in range(L.shape[1]))
        L = sparse.vstack([sparse.csr_array((L @ unit)[None]) for unit in units]).T
    gram = sparse.csr_array((L.conj().T @ L).real)
    return gram if sparse.triu(gram, 1).count_nonzero() else None


def _without(rows: Array, known: Array, passes: int = 2) -> Array:
    """The part that is orthogonal to the known rows. A second pass removes the first's rounding."""
    for _ in range(passes):
        rows = rows - (rows @ known.T) @ known
    return rows


def _real_product(rows: Array, table: Array) -> Array:
    """In the type of `rows`, and without a complex copy of the table."""
    if rows.dtype.kind == "c":
        return np.asarray(rows.real @ table + 1j * (rows.imag @ table), rows.dtype)
    return np.asarray(rows @ table, rows.dtype)
