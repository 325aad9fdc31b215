"""Two-dimensional deblurring."""

from dataclasses import dataclass
from functools import partial

from scipy.ndimage import gaussian_filter

from adjfree.core import checks
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, phantom, with_noise


@dataclass(frozen=True)
class Deblur(Problem):
    """Sharpen a square image under a Gaussian blur of `sigma` pixels, without a matrix."""

    size: int = 128
    sigma: float = 2.0
    noise: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("size", self.size, least=2)
        checks.number("sigma", self.sigma, positive=True)
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        blur = partial(gaussian_filter, sigma=self.sigma)
        truth = phantom(self.size)
        b, level = with_noise(blur(truth), self.noise, generator(self.seed))
        description = f"a blur of {self.sigma:g} pixels, {describe_noise(self.noise)}"
        return Instance(blur, b, description, truth.shape, truth=truth, noise_level=level)
