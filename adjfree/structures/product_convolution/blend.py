"""The model: a gain on x, a few kernels, and a gain on each filtered image."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.structure import Parameters
from adjfree.linalg.arrays import Array, divided
from adjfree.structures.composite import Diagonal, Fitted, Part, Product, Tabulated
from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.grid import FilterLayout, StridedAxis
from adjfree.structures.convolution.power_sums import folds_at_edges
from adjfree.structures.entries import index_type

_LEAST_SQUARE = 1e-12  # of the largest; an FFT leaves such a square a few digits


@dataclass(frozen=True, eq=False)
class Blend:
    """A x = Σₖ after[k] · (kernels[k] ⋆ (before · x)), sampled as `axes` say.

    One blur between two gains has one term. A blur that varies has several.

    Attributes
    ----------
    kernels, before, after
        Of the shapes (terms, *taps), sizes and (terms, *samples).
    degree
        That of the polynomial by whose exponential a step multiplies `before`.
    is_rough
        Whether a step also changes each entry of `before` by itself.
    """

    axes: tuple[StridedAxis, ...]
    kernels: Array
    before: Array
    after: Array
    degree: int = 0
    is_rough: bool = False

    @classmethod
    def plain(cls, axes: tuple[StridedAxis, ...], kernel: Array) -> "Blend":
        """One kernel, with all gains at 1."""
        before = np.ones([axis.size for axis in axes], kernel.dtype)
        after = np.ones((1, *(axis.samples for axis in axes)), kernel.dtype)
        return cls(axes, kernel[None], before, after)

    @classmethod
    def from_parameters(cls, parameters: Parameters) -> "Blend":
        part, (degree, is_rough) = Part.from_parameters(parameters), parameters["form"].tolist()
        summed, filtered, scaled = part.parts
        if not isinstance(filtered, Fitted):
            raise ValueError("the gains have no convolution between them")
        model = Filter.from_parameters(filtered.arrays)
        layout = model.layout
        after = summed.rmatvec(np.ones(part.shape[0], part.dtype)).conj().reshape(layout.grid_shape)
        before = scaled.matvec(np.ones(part.shape[1], part.dtype)).reshape(layout.sizes)
        return cls(layout.axes, model.kernel[:, 0], before, after, degree, bool(is_rough))

    def parameters(self, scale: float) -> Parameters:
        """Of the blend times `scale`. All kernels are one convolution, which transforms x once."""
        gains, (terms, *samples) = scale * self.after, self.after.shape
        rows, index = math.prod(samples), index_type(gains.size)
        summed: Part = Diagonal(gains)
        if terms > 1:
            columns = np.arange(gains.size, dtype=index).reshape(terms, rows).T.ravel()
            ends = np.arange(0, gains.size + 1, terms, dtype=index)
            summed = Tabulated(sparse.csr_array((gains.ravel()[columns], columns, ends)))
        shapes = self.before.shape, gains.shape
        filtered = Fitted("convolution", self.filter.parameters, *shapes, gains.dtype)
        form = np.array([self.degree, self.is_rough])
        return Product(summed, filtered, Diagonal(self.before)).parameters | {"form": form}

    def astype(self, dtype: np.dtype[Any]) -> "Blend":
        kernels, before, after = (
            array.astype(dtype, copy=False) for array in (self.kernels, self.before, self.after)
        )
        return replace(self, kernels=kernels, before=before, after=after)

    @property
    def terms(self) -> int:
        return len(self.kernels)

    @property
    def taps(self) -> tuple[int, ...]:
        return self.kernels.shape[1:]

    @cached_property
    def filter(self) -> Filter:
        return self.filter_of(self.kernels)

    def filter_of(self, kernels: Array) -> Filter:
        """Other kernels on the same axes."""
        sizes = self.before.shape
        layout = FilterLayout(sizes, tuple(range(len(sizes))), self.axes, len(kernels))
        return Filter(layout, kernels[:, None])

    def summed(self, spectra: Array) -> Array:
        """The image that the spectra of the filtered images make. It overwrites them."""
        filtered = self.filter.to_image(spectra).reshape(self.after.shape)
        return np.asarray(np.multiply(filtered, self.after, out=filtered).sum(axis=0))

    def apply(self, x: Array) -> Array:
        return self.summed(self.filter.mix(self.filter.from_x(self.before * x), overwrite=True))

    def column_norms(self) -> Array | None:
        """None if an output can meet an entry of x twice, or rounding hides a column's norm."""
        if folds_at_edges(self.filter):
            return None
        wide, scale = np.result_type(self.kernels, float), float(np.abs(self.after).max()) or 1.0
        squares = np.zeros(self.before.size)
        for p, q in itertools.combinations_with_replacement(range(self.terms), 2):
            kernel = self.kernels[p : p + 1].astype(wide) * self.kernels[q].conj()
            gains = (
                divided(self.after[q].astype(wide), scale) * divided(self.after[p], scale).conj()
            )
            squares += (1 if p == q else 2) * self.filter_of(kernel).rmatvec(gains).real
        if squares.min() <= _LEAST_SQUARE * squares.max():
            return None
        return np.asarray(scale * np.sqrt(squares) * np.abs(self.before).ravel())

    def column_weights(self) -> Array:
        """The squared norms of the columns without `before`, were the kernels orthogonal."""
        squares = self.filter_of(np.abs(self.kernels) ** 2)
        return squares.rmatvec(np.abs(self.after) ** 2).reshape(self.before.shape).clip(0)

    def tap_weights(self) -> Array:
        """For each tap, the sum over the outputs of the squared gains that multiply it."""
        squares = self.filter_of(np.abs(self.kernels))
        gains = (
            squares.from_x(np.abs(self.before) ** 2),
            squares.from_image(np.abs(self.after) ** 2),
        )
        return squares.correlate([gains])[:, 0].clip(0)

    def orthogonalised(self, negligible: float = 0.0) -> "Blend":
        """The same map as a singular value decomposition, without the terms below that share.

        The kernels are orthonormal, their gains are orthogonal, and the strongest comes first.
        """
        dtype = self.kernels.dtype
        kernels, triangle = np.linalg.qr(self.kernels.reshape(self.terms, -1).T)
        scale = float(np.abs(self.before).max()) or 1.0
        gains = (scale * triangle) @ self.after.reshape(self.terms, -1)
        energies, turn = np.linalg.eigh(gains @ gains.conj().T)
        is_kept = energies >= min(negligible**2 * energies.sum(), energies[-1])
        turn = turn[:, is_kept][:, ::-1].astype(dtype)
        return replace(
            self,
            kernels=(kernels @ turn).T.reshape(-1, *self.taps),
            before=self.before / scale,
            after=(turn.conj().T @ gains).reshape(-1, *self.after.shape[1:]),
        )


def in_single(array: Array) -> Array:
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32, copy=False)


def energy_along(array: Array, axis: int) -> Array:
    """The share of the squared norm that lies at each index along an axis."""
    sizes = np.moveaxis(np.abs(array), axis, 0).reshape(array.shape[axis], -1)
    energies = np.square(sizes / sizes.max(), dtype=float).sum(axis=1)
    return np.asarray(energies / energies.sum())
