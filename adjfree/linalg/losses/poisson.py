"""The loss for counts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from adjfree.linalg.arrays import Array, digest, norm
from adjfree.linalg.losses.base import Loss

_FIRST_KNEE = 0.1  # of the count; a mean is seldom lower, and the curvature there is moderate
_KNEE_STEP = 2.0  # a knee falls no faster than Newton's method can follow a logarithm
_LAST_KNEE = 1e-12  # of the count; a mean that must be lower cannot be told from zero
_LEAST_MULTIPLIER = 1e-9  # a smaller one is the rounding of a slope of 1
_MOST_EVENTS = 1e18  # NumPy draws no more
_FAINTEST = 0.1  # of the average count; weights by fainter means would amplify their own errors
_EMPTY_CURVATURE = 0.1  # of that which a count would be expected to have; enough to bound a step
# The augmented Lagrangian's parameter, in curvatures of a single count. It doubles whenever the
# constraints do not halve their violation, up to where it would spoil the condition.
_FIRST_RHO, _LAST_RHO = 10.0, 1e6


@dataclass(frozen=True, eq=False)
class Poisson(Loss):
    """w² times the deviance 2 (μ − b + b log(b/μ)) of each count b, for μ = A x + background.

    Any x can be a start. Below a `knee`, the logarithm of a count's mean is continued by its Taylor
    parabola, and the knee falls until the mean is above it. A count of 0 has no logarithm to keep
    its mean from turning negative, so an augmented Lagrangian with `multipliers` does that.
    """

    background: Array | float = 0.0
    knees: Array | float = _FIRST_KNEE
    multipliers: Array | float = 0.0
    rho: float = _FIRST_RHO
    last_violation: float = math.inf
    name: ClassVar[str] = "poisson"
    advice: ClassVar[str] = (
        "A count above 0 needs a mean above 0. If no x gives it one, pass background=; if means "
        "are held at 0, bounds=(0, None) may help."
    )

    @property
    def variances(self) -> Array:
        return np.asarray(self.weights**2 * self.b)

    def means(self, residual: Array) -> Array:
        unweighted = np.divide(residual, self.weights, where=self.weights > 0, out=0.0 * self.b)
        return np.asarray(self.b + self.background - unweighted)

    def value(self, residual: Array) -> float:
        means, counts = self.means(residual), np.where(self.b > 0, self.b, 1.0)
        near = self._nearest(means)
        excess, beyond = near / counts - 1, means / near - 1
        counted = counts * (excess - np.log1p(excess) + excess * beyond + beyond**2 / 2)
        empty = means + (self._next_multipliers(means) ** 2 - np.square(self.multipliers)) / (
            2 * self._rho
        )
        return float(2 * self.weights**2 @ np.where(self.b > 0, counted, empty))

    def slopes(self, residual: Array) -> Array:
        means = self.means(residual)
        near = self._nearest(means)
        counted = (self.b - near) / near - self.b / near**2 * (means - near)
        return np.asarray(
            self.weights * np.where(self.b > 0, counted, self._next_multipliers(means) - 1)
        )

    def curvatures(self, residual: Array) -> Array:
        means = self.means(residual)
        empty = np.where(
            self._next_multipliers(means) > 0,
            self._rho,
            _EMPTY_CURVATURE / self._variances(means),
        )
        return np.where(self.b > 0, self.b / self._nearest(means) ** 2, empty)

    def typical_curvature(self, residual: Array) -> float:
        """Twice the mean that the counts are expected to have; the faint ones need the most."""
        return 2 * float(np.mean(1 / self._variances(self.means(residual))))

    def proximal(self, target: Array, weight: float, near: Array) -> Array:
        """The mean μ is the positive root of 1 − b/μ + weight·(μ − wanted)."""
        wanted, product = self.means(target), self.b / weight
        half = (wanted - 1 / weight) / 2
        larger = np.abs(half) + np.sqrt(half**2 + product)
        means = np.divide(product, larger, where=half < 0, out=larger)
        return np.asarray(target + self.weights * (wanted - means))

    def whitened(self, residual: Array) -> tuple[Array, Array]:
        return 1 / self._variances(self.means(residual)), residual - self.weights * self.background

    def redrawn(
        self, residual: Array, noise: Array, sigma: float, rng: np.random.Generator
    ) -> tuple[Self, Array]:
        """One event counts (σ/w)², so that the variance of a count is that times its mean."""
        events = self.means(residual).clip(0) * (rates := (self.weights / sigma) ** 2)
        drawn = np.where(events < _MOST_EVENTS, rng.poisson(events.clip(0, _MOST_EVENTS)), events)
        counts = np.divide(drawn, rates, where=rates > 0, out=np.zeros_like(rates))
        return replace(self, b=counts), residual + self.weights * (counts - self.b)

    def misfit(self, residual: Array) -> float:
        return norm(residual - self.weights * self.background)

    def settings(self) -> list[Any]:
        return [digest(np.asarray(self.background, float))]

    def updated(self, residual: Array) -> Self:
        means = self.means(residual)
        lowered = np.maximum(np.divide(self.knees, _KNEE_STEP), _LAST_KNEE)
        knees = np.where(means < self.knees * self.b, lowered, self.knees)
        multipliers, violation = self._next_multipliers(means), self._negativity(means)
        rho = min(2 * self.rho, _LAST_RHO) if violation > self.last_violation / 2 else self.rho
        return replace(
            self, knees=knees, multipliers=multipliers, rho=rho, last_violation=violation
        )

    def with_slopes(self, residual: Array, slopes: Array) -> Self:
        means, is_empty = self.means(residual), self.b == 0
        lifts, pressed = self._lifts(slopes), self._rho * means
        multipliers = np.where(lifts > _LEAST_MULTIPLIER, lifts + pressed, np.minimum(pressed, 0))
        shares = np.divide(means, self.b, where=~is_empty & (means > 0), out=np.ones(len(means)))
        knees = np.clip(shares / _KNEE_STEP, _LAST_KNEE, _FIRST_KNEE)
        return replace(self, knees=knees, multipliers=multipliers * is_empty)

    def violation(self, residual: Array) -> float:
        means = self.means(residual)
        if ((means < self.knees * self.b) & (self.b > 0)).any():
            return math.inf
        return self._negativity(means) / math.sqrt(min(self._average, 1.0))

    def root_of_gap(self, residual: Array, slopes: Array) -> float:
        """A mean below zero is charged as if it were as far above it, with a lift of 1 or more."""
        from scipy import special  # slow to import

        means, lifts, is_seen = self.means(residual), self._lifts(slopes), self.weights > 0
        empty = np.maximum(lifts * np.abs(means), -means)
        gaps = np.where(self.b > 0, special.kl_div(self.b, lifts * means), empty)
        return math.sqrt(2 * abs(self.weights[is_seen] ** 2 @ gaps[is_seen]))

    def _lifts(self, slopes: Array) -> Array:
        """b/μ for a count, and the multiplier for a count of 0: how hard each raises its mean."""
        return 1 + np.divide(
            slopes, self.weights, where=self.weights > 0, out=-np.ones_like(self.b)
        )

    def _negativity(self, means: Array) -> float:
        """How far the means are below zero, or above it where a multiplier still holds them."""
        return norm(self.weights * (self._next_multipliers(means) - self.multipliers)) / self._rho

    @cached_property
    def _average(self) -> float:
        return float(np.mean(self.b, where=self.weights > 0)) or 1.0

    @property
    def _rho(self) -> float:
        return self.rho / min(self._average, 1.0)

    def _nearest(self, means: Array) -> Array:
        """The point at which each logarithm is taken; 1 where there is no count."""
        return np.where(self.b > 0, np.maximum(means, self.knees * self.b), 1.0)

    def _next_multipliers(self, means: Array) -> Array:
        """For the counts of 0: positive where the mean is held at zero."""
        return np.where(self.b > 0, 0.0, np.maximum(self.multipliers - self._rho * means, 0.0))

    def _variances(self, means: Array) -> Array:
        return np.maximum(means, _FAINTEST * self._average)
