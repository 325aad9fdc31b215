"""Finding the sources of a pollutant from a few sensors."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adjfree.core import checks
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, with_noise

_BUMPS = (0.3 + 0.35j, 0.08, 1.0), (0.7 + 0.25j, 0.06, 0.8), (0.25 + 0.75j, 0.1, 0.6)


@dataclass(frozen=True)
class SourceFinding(Problem):
    """Recover the source x of −Δu + wind·∇u = x in the unit square from u at random sensors."""

    size: int = 128
    sensors: int = 300
    wind: float = 20.0
    noise: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("size", self.size, least=2)
        checks.count("sensors", self.sensors, least=1)
        checks.number("wind", self.wind)
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        rng, nodes = generator(self.seed), np.arange(1, self.size + 1) / (self.size + 1)
        places = rng.permutation(self.size**2)[: self.sensors]
        simulator = partial(_readings, wind=self.wind, places=places)
        points = nodes + 1j * nodes[:, None]
        truth = 0.7 * (np.maximum(abs(points.real - 0.68), abs(points.imag - 0.68)) < 0.12)
        for centre, width, height in _BUMPS:
            truth += height * np.exp(-(abs(points - centre) ** 2) / (2 * width**2))
        b, level = with_noise(simulator(truth), self.noise, rng)
        description = f"advection and diffusion at {len(b)} sensors, {describe_noise(self.noise)}"
        return Instance(simulator, b, description, truth.shape, truth=truth, noise_level=level)


def _readings(source: Array, wind: float, places: Array) -> Array:
    return np.asarray(_factors(len(source), wind).solve(source.ravel().astype(float))[places])


@lru_cache(maxsize=1)  # they cannot be pickled, so each worker makes its own
def _factors(size: int, wind: float) -> Any:
    """Upwind differences with u = 0 outside. The wind blows to the right, and half as much down."""
    backward = (size + 1) * (sparse.eye_array(size) - sparse.eye_array(size, k=-1))
    diffusion = (size + 1) * (backward + backward.T)
    matrix = sparse.kronsum(diffusion + wind * backward, diffusion + wind / 2 * backward)
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A")
