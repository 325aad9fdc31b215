"""Super-resolution from several frames."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from adjfree.core import checks
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, phantom, with_noise


@dataclass(frozen=True)
class SuperResolution(Problem):
    """Recover an image from frames that are shifted at random, blurred and decimated."""

    size: int = 128
    frames: int = 4
    factor: int = 2
    sigma: float = 1.0
    noise: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("size", self.size, least=2)
        checks.count("frames", self.frames, least=1)
        checks.count("factor", self.factor, least=1)
        checks.number("sigma", self.sigma)
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        rng = generator(self.seed)
        shifts = rng.uniform(0, self.factor, (self.frames, 2))
        camera = partial(_record, shifts=shifts, sigma=self.sigma, factor=self.factor)
        truth = phantom(self.size)
        b, level = with_noise(camera(truth), self.noise, rng)
        description = (
            f"{self.frames} frames at 1/{self.factor} of the resolution, "
            f"{describe_noise(self.noise)}"
        )
        return Instance(camera, b, description, truth.shape, truth=truth, noise_level=level)


def _record(image: Array, shifts: Array, sigma: float, factor: int) -> Array:
    blurred = ndimage.gaussian_filter(image, sigma, mode="constant")
    moved = (ndimage.shift(blurred, shift, order=1, mode="grid-constant") for shift in shifts)
    return np.stack([frame[::factor, ::factor] for frame in moved])
