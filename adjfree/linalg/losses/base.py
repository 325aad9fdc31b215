"""The interface for losses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from adjfree.linalg.arrays import Array, norm


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """A sum over the data of a function of each weighted residual r = w·(b − A x).

    It is minimised by iteratively reweighted least squares: near a given r it is replaced by the
    parabola with its `slopes` and `curvatures`. All arrays are flat, with one entry for each datum.
    """

    b: Array
    weights: Array
    name: ClassVar[str]
    advice: ClassVar[str] = ""  # for the user, if the minimum was not found

    @property
    def f_scale(self) -> float | None:
        """The size of residual at which the loss leaves the square, if it has one by now."""
        return None

    @property
    def variances(self) -> Array | float:
        """Those of the weighted data, up to a common factor."""
        return 1.0

    @abstractmethod
    def value(self, residual: Array) -> float:
        """The sum."""

    @abstractmethod
    def slopes(self, residual: Array) -> Array:
        """Half the derivative by each residual. For a square, that is the residual itself."""

    @abstractmethod
    def curvatures(self, residual: Array) -> Array:
        """Positive stand-ins for half the second derivatives. For a square, they are 1."""

    @abstractmethod
    def proximal(self, target: Array, weight: float, near: Array) -> Array:
        """The r with the least loss + weight·|r − target|², or a step towards it from `near`."""

    @abstractmethod
    def whitened(self, residual: Array) -> tuple[Array, Array]:
        """Squared weights that make the noise alike in all data, and the noise that x leaves."""

    @abstractmethod
    def redrawn(
        self, residual: Array, noise: Array, sigma: float, rng: np.random.Generator
    ) -> tuple[Self, Array]:
        """The loss and the residual at the same x, for new data that are drawn about its fit.

        `sigma` is the deviation of a whitened datum, and `noise` is a normal draw with it.
        """

    @abstractmethod
    def misfit(self, residual: Array) -> float:
        """The norm of that noise, to be compared with `noise_level`."""

    @abstractmethod
    def settings(self) -> list[Any]:
        """Plain data by which a checkpoint tells this loss from others of its kind."""

    def typical_curvature(self, residual: Array) -> float:
        """One that can stand for all data, as the weight of `proximal`."""
        return float(np.exp(np.log(self.curvatures(residual)).mean()))

    def scaled_to(self, residual: Array, least: float) -> Self:
        """If `f_scale` was left open, with one from this residual, but at least `least`."""
        return self

    def with_scale(self, f_scale: float | None) -> Self:
        """With an `f_scale` that an earlier run has estimated."""
        return self

    def convex(self) -> "Loss":
        """A convex loss whose minimum is a good start for this one; itself, if it is convex."""
        return self

    def updated(self, residual: Array) -> Self:
        """After a step, with the multipliers of its constraints moved on."""
        return self

    def with_slopes(self, residual: Array, slopes: Array) -> Self:
        """With multipliers that give it these slopes, where its constraints leave them open."""
        return self

    def violation(self, residual: Array) -> float:
        """How far those constraints are from holding, in the units of the root of the loss."""
        return 0.0

    def root_of_gap(self, residual: Array, slopes: Array) -> float:
        """Of the duality gap with multipliers that are nearly the slopes at this residual."""
        return norm((self.slopes(residual) - slopes) / np.sqrt(self.curvatures(residual)))

    def influence(self, residual: Array) -> Array | None:
        """The share of its full weight that each datum has, if the loss weights some down."""
        return None
