"""Weighted samples of the Fourier transform of x, on a grid of frequencies or off it."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from adjfree.core.structure import Parameters
from adjfree.linalg.arrays import Array, epsilon, norm, working_type
from adjfree.structures.composite import Part

MOST_AXES = 3  # of FINUFFT
_DOUBLE = np.dtype(np.complex128)
_FINEST = 100  # roundings for each point of the longest axis; FINUFFT refuses to do much better
_SMALL_GRID_FROM = 1e-8  # FINUFFT's quicker, smaller inner grid gives no more digits than this


@dataclass(frozen=True, eq=False)
class Samples(Part):
    """Output r is weights[r] · Σⱼ xⱼ exp(−i kᵣ·j), where j runs over the points of `grid`."""

    grid: tuple[int, ...]
    weights: Array

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return len(self.weights), math.prod(self.grid)

    @property
    def dtype(self) -> np.dtype[Any]:  # type: ignore[override]
        return self.weights.dtype

    @property
    @abstractmethod
    def cells(self) -> Array:
        """For each sample, the flat index of the nearest frequency of the FFT of x."""

    @property
    def coverage(self) -> float:
        """The share of the frequencies of x that have a sample."""
        return len(np.unique(self.cells)) / self.shape[1]

    @property
    def finest_accuracy(self) -> float:
        """The least relative error that the products can have."""
        return epsilon(_DOUBLE)

    def column_norms(self) -> Array:
        return np.full(self.shape[1], norm(self.weights))

    def weighted(self, weights: Array) -> Self:
        return replace(self, weights=weights)


@dataclass(frozen=True, eq=False)
class GridSamples(Samples):
    """The entries `picks` of the FFT of x, which is first padded with zeros to `sizes`."""

    kind = "grid samples"
    sizes: tuple[int, ...]
    picks: Array

    def __post_init__(self) -> None:
        is_inside = np.all((self.picks >= 0) & (self.picks < math.prod(self.sizes)))
        if not (is_inside and self.picks.shape == self.weights.shape):
            raise ValueError(f"the samples do not lie on a grid of the shape {self.sizes}")

    @property
    def cells(self) -> Array:
        turns = np.array(np.unravel_index(self.picks, self.sizes)).T / self.sizes
        return _nearest_cells(turns.T, self.grid)

    def matvec(self, x: Array) -> Array:
        spectrum = scipy.fft.fftn(x.reshape(self.grid), self.sizes)
        return np.asarray(self.weights * spectrum.ravel()[self.picks])

    def rmatvec(self, y: Array) -> Array:
        values = self.weights.conj() * y
        spectrum = np.zeros(math.prod(self.sizes), values.dtype)
        np.add.at(spectrum, self.picks, values)
        padded = scipy.fft.ifftn(spectrum.reshape(self.sizes), norm="forward", overwrite_x=True)
        return np.asarray(padded[tuple(map(slice, self.grid))].ravel())

    def _arrays(self) -> Parameters:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def _restore(cls, arrays: Parameters, parts: list[Part]) -> Self:
        grid, sizes = (tuple(arrays[name].tolist()) for name in ("grid", "sizes"))
        return cls(grid, arrays["weights"], sizes, arrays["picks"])


@dataclass(frozen=True, eq=False)
class OffGridSamples(Samples):
    """A non-uniform FFT, by FINUFFT, to the relative `accuracy`.

    `frequencies` has a row for each axis, in radians per point, and j counts from the middle.
    """

    kind = "off-grid samples"
    frequencies: Array
    accuracy: float

    def __post_init__(self) -> None:
        # FINUFFT is compiled code, which takes these on trust.
        is_shaped = self.frequencies.shape == (len(self.grid), *self.weights.shape)
        if not (is_shaped and np.all(np.abs(self.frequencies) <= 2 * math.pi)):
            raise ValueError(f"the frequencies do not fit a grid of the shape {self.grid}")

    @property
    def cells(self) -> Array:
        return _nearest_cells(self.frequencies / (2 * math.pi), self.grid)

    @property
    def finest_accuracy(self) -> float:
        return _FINEST * max(self.grid) * epsilon(_DOUBLE)

    def matvec(self, x: Array) -> Array:
        image = self.weights * self._plan.execute(
            np.ascontiguousarray(x, _DOUBLE).reshape(self.grid)
        )
        return np.asarray(image, working_type(self.dtype, x.dtype))

    def rmatvec(self, y: Array) -> Array:
        pulled = self._plan.execute_adjoint(np.ascontiguousarray(self.weights.conj() * y, _DOUBLE))
        return np.asarray(pulled.ravel(), working_type(self.dtype, y.dtype))

    @cached_property
    def _plan(self) -> Any:
        import finufft

        accuracy = max(self.accuracy, self.finest_accuracy)
        oversampling = 1.25 if accuracy >= _SMALL_GRID_FROM else 2.0
        # With more threads, the order of the sums would differ from run to run.
        plan = finufft.Plan(
            2, self.grid, eps=accuracy, isign=-1, nthreads=1, upsampfac=oversampling
        )
        plan.setpts(*np.ascontiguousarray(self.frequencies, float))
        return plan

    def _arrays(self) -> Parameters:
        names = "grid", "weights", "frequencies", "accuracy"
        return {name: np.asarray(getattr(self, name)) for name in names}

    @classmethod
    def _restore(cls, arrays: Parameters, parts: list[Part]) -> Self:
        grid, accuracy = tuple(arrays["grid"].tolist()), float(arrays["accuracy"])
        return cls(grid, arrays["weights"], arrays["frequencies"], accuracy)


def _nearest_cells(turns: Array, grid: tuple[int, ...]) -> Array:
    """For frequencies in turns per point, with a row for each axis."""
    steps = np.rint(turns.T * grid).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(steps.T), grid, mode="wrap"))
