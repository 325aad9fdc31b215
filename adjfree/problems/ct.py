"""Parallel-beam tomography through scikit-image."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, phantom, with_noise


@dataclass(frozen=True)
class Tomography(Problem):
    """Invert scikit-image's `radon`, with its `iradon` as the guide."""

    size: int = 128
    angles: int = 90
    noise: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("size", self.size, least=2)
        checks.count("angles", self.angles, least=1)
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        try:
            from skimage.transform import iradon, radon
        except ImportError:
            raise InputError("problem=ct needs scikit-image: install adjfree[ct]") from None
        # The solver tries images that are not zero outside the inscribed circle.
        geometry = {"theta": np.linspace(0, 180, self.angles, endpoint=False), "circle": False}
        project = partial(radon, preserve_range=True, **geometry)
        truth = phantom(self.size)
        b, level = with_noise(project(truth), self.noise, generator(self.seed))
        return Instance(
            project,
            b,
            f"{self.angles} projections, {describe_noise(self.noise)}",
            truth.shape,
            truth=truth,
            noise_level=level,
            guide=partial(iradon, output_size=self.size, **geometry),
        )
