"""Magnetic resonance imaging with several coils."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from adjfree.core import checks
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, phantom, with_noise


@dataclass(frozen=True)
class MagneticResonance(Problem):
    """Recover a complex image from some lines of its spectrum, as a ring of coils receives it."""

    size: int = 128
    coils: int = 8
    acceleration: int = 3
    central_lines: int = 16
    noise: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("size", self.size, least=2)
        checks.count("coils", self.coils, least=1)
        checks.count("acceleration", self.acceleration, least=1)
        checks.count("central_lines", self.central_lines)
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        frequencies = np.arange(self.size) - self.size // 2
        is_central = np.abs(2 * frequencies + 1) < self.central_lines
        lines = frequencies[is_central | (frequencies % self.acceleration == 0)]
        centres = (2 * np.arange(self.size) + 1) / self.size - 1
        points = centres - 1j * centres[:, None]
        scanner = partial(_scan, sensitivities=_sensitivities(points, self.coils), lines=lines)
        # A field that is not quite uniform gives the image a smooth phase.
        truth = phantom(self.size) * np.exp(1j * (points**2).real)
        parts, level = with_noise(scanner(truth).view(float), self.noise, generator(self.seed))
        description = (
            f"{len(lines)} of {self.size} lines from {self.coils} coils, "
            f"{describe_noise(self.noise)}"
        )
        b = parts.view(complex)
        return Instance(scanner, b, description, truth.shape, truth=truth, noise_level=level)


def _sensitivities(points: Array, coils: int) -> Array:
    """The fields of straight wires on a circle around the image, clear of its corners."""
    wires = 1.6 * np.exp(2j * np.pi * np.arange(coils) / coils)
    return np.asarray(1 / (points - wires[:, None, None]))


def _scan(image: Array, sensitivities: Array, lines: Array) -> Array:
    spectra = fft.fft2(sensitivities * image, norm="ortho")
    return np.ascontiguousarray(spectra[:, lines])
