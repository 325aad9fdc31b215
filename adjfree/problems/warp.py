"""Undoing a geometric distortion."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import map_coordinates

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, phantom, with_noise

_HIGHEST_ORDER = 5  # of SciPy's splines


@dataclass(frozen=True)
class Warp(Problem):
    """Untwist an image whose centre was turned by `twist` degrees, with splines of an `order`."""

    size: int = 128
    twist: float = 90.0
    order: int = 1
    noise: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("size", self.size, least=2)
        checks.number("twist", self.twist)
        if checks.count("order", self.order) > _HIGHEST_ORDER:
            raise InputError(f"order must be at most {_HIGHEST_ORDER}, not {self.order!r}")
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        centre = (self.size - 1) / 2
        rows, columns = np.indices((self.size, self.size)) - centre
        points = rows + 1j * columns
        fading = np.maximum(1 - abs(points / centre) ** 2, 0) ** 2  # the rim stays in place
        points *= np.exp(1j * np.radians(self.twist) * fading)
        sources = np.array([points.real, points.imag]) + centre
        warp = partial(map_coordinates, coordinates=sources, order=self.order, mode="mirror")
        truth = phantom(self.size)
        b, level = with_noise(warp(truth), self.noise, generator(self.seed))
        description = f"a twist of {self.twist:g}°, {describe_noise(self.noise)}"
        return Instance(warp, b, description, truth.shape, truth=truth, noise_level=level)
