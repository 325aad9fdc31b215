"""The ill-posed example of Lorenz, Schneppe and Tondji."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core import checks
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, with_noise

_LARGEST_MATRIX = 1000


@dataclass(frozen=True)
class InverseIntegration(Problem):
    """Recover a rough signal of length d from its noisy cumulative sum."""

    d: int = 100
    noise: float = 0.005
    # The error at the discrepancy stop grows with ‖b‖, a random walk's norm, so it varies
    # fourfold between draws. This draw is about as hard as the paper's, which is not published.
    seed: int = 6

    def __post_init__(self) -> None:
        checks.count("d", self.d, least=1)
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        rng = generator(self.seed)
        truth = rng.standard_normal(self.d)
        b, level = with_noise(np.cumsum(truth), self.noise, rng)
        description = f"cumulative sum, a normal solution, {describe_noise(self.noise)}"
        return Instance(self._operator(), b, description, truth=truth, noise_level=level)

    def _operator(self) -> Any:
        if self.d <= _LARGEST_MATRIX:
            return np.tri(self.d)  # the theory needs the entries
        sums = partial(np.cumsum, axis=0)
        return LinearOperator((self.d, self.d), sums, _sums_from_the_end, sums, dtype=float)


def _sums_from_the_end(y: Array) -> Array:
    return np.cumsum(y[::-1], axis=0)[::-1]
