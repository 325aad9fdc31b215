"""The distribution of the truth about a solution, in the units of its `GaussianProblem`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from adjfree.linalg.arrays import Array
from adjfree.posterior.gaussian import Factor

_FEWEST_DRAWS, _MOST_DRAWS = 100, 400  # a deviation is then known to 7%, and to 3.5%
_DRAWN_NUMBERS = 10_000  # unknowns times draws; so many take about a second

Draw = Callable[[np.random.Generator], Array]


class Deviation(ABC):
    """The random vector truth − x.

    Attributes
    ----------
    mean_squares
        Of each entry.
    precision
        The relative standard error of their roots; 0 if they are exact.
    """

    mean_squares: Array
    precision = 0.0

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """A new sample."""

    @abstractmethod
    def moment_product(self, vector: Array) -> Array:
        """The mean of its outer product with itself, times a vector."""


class NormalDeviation(Deviation):
    """It has the covariance σ² H⁻¹ about the minimum, which may lie away from x."""

    def __init__(
        self, factor: Factor, sigma: float, rng: np.random.Generator, progress: bool
    ) -> None:
        self._factor, self._sigma = factor, sigma
        if (variances := factor.variances()) is None:
            draws = _draws_for(factor.problem.d)
            variances = np.asarray(sum(factor.draw(rng) ** 2 for _ in _counted(draws, progress)))
            variances /= draws
            self.precision = 1 / math.sqrt(2 * draws)
        self.variances: Array = variances  # for σ = 1
        self.mean_squares = sigma**2 * variances + factor.step**2

    def draw(self, rng: np.random.Generator) -> Array:
        return self._factor.step + self._sigma * self._factor.draw(rng)

    def moment_product(self, vector: Array) -> Array:
        step = self._factor.step
        return np.asarray(self._sigma**2 * self._factor.solve(vector) + step * (step @ vector))


class SampledDeviation(Deviation):
    """All that is known of it is how to draw from it."""

    def __init__(self, draw: Draw, d: int, rng: np.random.Generator, progress: bool) -> None:
        self._draw, draws = draw, _draws_for(d)
        self._samples = np.empty((draws, d))
        for index in _counted(draws, progress):
            self._samples[index] = draw(rng)
        self.mean_squares = np.asarray(sum(sample**2 for sample in self._samples)) / draws
        # The samples need not be normal, so their own scatter tells how well the mean is known.
        is_moved = self.mean_squares > 0
        ratios = (sample[is_moved] ** 2 / self.mean_squares[is_moved] for sample in self._samples)
        scatter = np.sqrt(sum((ratio - 1) ** 2 for ratio in ratios) / draws)
        typical = float(np.median(scatter)) if scatter.size else 0.0
        self.precision = max(typical, math.sqrt(2)) / (2 * math.sqrt(draws))

    def draw(self, rng: np.random.Generator) -> Array:
        return self._draw(rng)

    def moment_product(self, vector: Array) -> Array:
        return np.asarray(self._samples @ vector @ self._samples / len(self._samples))


def _draws_for(d: int) -> int:
    return min(max(math.ceil(_DRAWN_NUMBERS / d), _FEWEST_DRAWS), _MOST_DRAWS)


def _counted(draws: int, progress: bool) -> Iterable[int]:
    from tqdm import tqdm

    return tqdm(range(draws), "error bars", unit=" samples", leave=False, disable=not progress)
