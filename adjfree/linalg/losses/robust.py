"""Losses that grow more slowly than a square, so that outliers have little say."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.losses.base import Loss

# The median size of normal noise, real and complex, over its root mean square.
_MEDIAN = {"f": 0.6745, "c": math.sqrt(math.log(2))}
_OUTLIER = 4.0  # standard deviations; normal noise has 0.1% of its energy beyond them
_SHARE_OF_WEIGHT = 0.2  # as a curvature; the whole weight is safe, but takes twice the rounds
_LEAST_CURVATURE = 1e-2  # of the median weight, so that no datum counts for over ten scales
_EMPTY = 1e-12  # a datum of 0 with this share of the residual is a row that a mask has emptied


@dataclass(frozen=True, eq=False)
class Robust(Loss):
    """`scale` is the user's `f_scale`, or None until it has been estimated."""

    scale: float | None = None
    # The scale in standard deviations that keeps 95% of the efficiency of least squares on normal
    # noise (Holland and Welsch, 1977).
    tuning: ClassVar[float]

    @property
    def f_scale(self) -> float | None:
        return self.scale

    @abstractmethod
    def _weights(self, ratios: Array) -> Array:
        """The slope over the residual, for residuals of these multiples of the scale."""

    @abstractmethod
    def _seconds(self, ratios: Array) -> Array:
        """Half the second derivative there."""

    def influence(self, residual: Array) -> Array:
        return self._weights(self._ratios(residual))

    def slopes(self, residual: Array) -> Array:
        return np.asarray(self.influence(residual) * residual)

    def curvatures(self, residual: Array) -> Array:
        """The second derivatives, raised where they would allow a step without end.

        With less curvature, a wild datum would also swell the norm by which gradients are judged.
        """
        weights, seconds = self.influence(residual), self._seconds(self._ratios(residual))
        if residual.dtype.kind == "c":  # across the residual, the curvature is the weight
            seconds = (seconds + weights) / 2
        least = _LEAST_CURVATURE * np.median(weights[self._is_seen(residual)])
        return np.asarray(np.maximum(seconds, np.maximum(_SHARE_OF_WEIGHT * weights, least)))

    def proximal(self, target: Array, weight: float, near: Array) -> Array:
        return np.asarray(target * (weight / (weight + self.influence(near))))

    def whitened(self, residual: Array) -> tuple[Array, Array]:
        is_inlier = np.abs(residual) <= _OUTLIER * self._deviation(residual)
        return is_inlier.astype(float), residual

    def redrawn(
        self, residual: Array, noise: Array, sigma: float, rng: np.random.Generator
    ) -> tuple[Self, Array]:
        """The outliers stay as they are."""
        return self, np.where(self.whitened(residual)[0] > 0, noise, residual)

    def misfit(self, residual: Array) -> float:
        """Each outlier counts as an average inlier."""
        seen = residual[self._is_seen(residual)]
        inliers = seen[np.abs(seen) <= _OUTLIER * self._deviation(residual)]
        return norm(inliers) * math.sqrt(len(seen) / len(inliers))

    def settings(self) -> list[Any]:
        return [self.scale]

    def scaled_to(self, residual: Array, least: float) -> Self:
        if self.scale is not None:
            return self
        return replace(self, scale=max(self.tuning * self._deviation(residual), least))

    def with_scale(self, f_scale: float | None) -> Self:
        return self if self.scale is not None else replace(self, scale=f_scale)

    def _ratios(self, residual: Array) -> Array:
        return np.asarray(np.abs(residual) / (self.scale or math.inf))

    def _deviation(self, residual: Array) -> float:
        """Of the noise, from the median size of the residuals, which outliers hardly move."""
        sizes = np.abs(residual[self._is_seen(residual)])
        return float(np.median(sizes)) / _MEDIAN[residual.dtype.kind]

    def _is_seen(self, residual: Array) -> Array:
        is_seen = (self.weights * self.b != 0) | (np.abs(residual) > _EMPTY * norm(residual))
        return np.asarray(is_seen if is_seen.any() else ~is_seen)


@dataclass(frozen=True, eq=False)
class Huber(Robust):
    """r² up to the scale s, and 2 s r − s² beyond it."""

    name: ClassVar[str] = "huber"
    tuning: ClassVar[float] = 1.345

    def value(self, residual: Array) -> float:
        sizes = np.abs(residual).astype(float)
        inner = np.minimum(sizes, self.scale or math.inf)
        return float(inner @ (2 * sizes - inner))

    def _weights(self, ratios: Array) -> Array:
        return 1 / np.maximum(ratios, 1.0)

    def _seconds(self, ratios: Array) -> Array:
        return (ratios <= 1).astype(float)


@dataclass(frozen=True, eq=False)
class Cauchy(Robust):
    """s² log(1 + r²/s²), which all but ignores a wild datum. It is not convex."""

    name: ClassVar[str] = "cauchy"
    tuning: ClassVar[float] = 2.385

    def value(self, residual: Array) -> float:
        if self.scale is None:
            return norm(residual) ** 2
        ratios = self._ratios(residual)
        larger = np.maximum(ratios, 1.0)  # so that no square overflows
        logarithms = 2 * np.log(larger) + np.log1p((np.minimum(ratios, 1.0) / larger) ** 2)
        return float(self.scale**2 * logarithms.sum())

    def convex(self) -> Loss:
        return Huber(self.b, self.weights, self.scale and self.scale * Huber.tuning / self.tuning)

    def _weights(self, ratios: Array) -> Array:
        return np.asarray(np.hypot(1, ratios) ** -2.0)

    def _seconds(self, ratios: Array) -> Array:
        weights = self._weights(ratios)
        return np.asarray(weights * (2 * weights - 1))
