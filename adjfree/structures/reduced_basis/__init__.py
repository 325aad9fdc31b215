"""A reduced basis: the images of a few smooth functions.

It is exact on their span and zero on the rest, so it is no model of the whole of A. For a map
that smooths, such as a PDE solver seen at sensors, it holds all that noisy data can tell.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters, Structure
from adjfree.linalg.arrays import Array
from adjfree.structures.composite.part import prefixed, under
from adjfree.structures.reduced_basis.functions import GridCosines, SmoothBasis, smooth_basis

__all__ = ["GridCosines", "SmoothBasis", "smooth_basis"]

NAME = "reduced_basis"
_FIRST_SIZE, _GROWTH = 64, 4  # a Green's function in the plane needs that growth to halve the error


@dataclass(frozen=True, eq=False)
class Reduction:
    """Row j of `images` is A times function j of `basis`, flat and without weights."""

    basis: SmoothBasis
    images: Array

    def __post_init__(self) -> None:
        if self.images.ndim != 2 or len(self.images) != len(self.basis):
            raise ValueError("the basis and its images differ in number")

    @classmethod
    def from_parameters(cls, parameters: Parameters) -> "Reduction":
        return cls(SmoothBasis.from_parameters(under("basis", parameters)), parameters["images"])

    @property
    def parameters(self) -> Parameters:
        return {"images": self.images, **prefixed("basis", self.basis.parameters)}

    def matvec(self, x: Array) -> Array:
        return np.asarray(self.basis.coefficients(x) @ self.images)

    def rmatvec(self, y: Array) -> Array:
        return self.basis.combine((self.images @ y.conj()).conj())


@dataclass(frozen=True)
class ReducedBasis(Structure):
    """The images of the lowest cosines. No search tries it: `auto` sizes it to the data."""

    def forecast(self, box: BlackBox) -> Forecast | None:
        return _forecast(box, 0, min(_FIRST_SIZE, box.d))

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        basis, size = smooth_basis(box.geometry), min(_FIRST_SIZE, box.d)
        images = np.empty((0, box.m), box.image_type)
        while len(basis := basis.resized(size)) > len(images):
            images = np.concatenate([images, _images(box, basis, len(images))])
            size = min(_GROWTH * size, box.d)
            following = _forecast(box, len(basis), size) if size > len(basis) else None
            yield Fit(Reduction(basis, images).parameters, following)

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        basis = Reduction.from_parameters(parameters).basis
        yield Fit(Reduction(basis, _images(box, basis, 0)).parameters)

    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        reduction = Reduction.from_parameters(parameters)
        shape = reduction.images.shape[1], reduction.basis.shape[1]
        products = reduction.matvec, reduction.rmatvec
        return LinearOperator(shape, *products, dtype=reduction.images.dtype)


def is_meant_by(structure: str | Structure) -> bool:
    return structure == NAME or isinstance(structure, ReducedBasis)


def _images(box: BlackBox, basis: SmoothBasis, start: int) -> Array:
    rows = (basis.functions(at, at + 1).astype(box.dtype) for at in range(start, len(basis)))
    return np.array(list(box.images(rows)), box.image_type)


def _forecast(box: BlackBox, known: int, size: int) -> Forecast:
    table = 0 if box.geometry.points is None else 8 * box.d
    return Forecast(size - known, 2 * size * (box.m * box.image_type.itemsize + table))
