"""The random problems of Lorenz, Schneppe and Tondji."""

from dataclasses import dataclass

from scipy import sparse

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, with_noise


@dataclass(frozen=True)
class RandomSparse(Problem):
    """A sparse m × d matrix with normal entries, and a planted normal solution."""

    m: int = 150
    d: int = 100
    density: float = 0.1
    noise: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("m", self.m, least=1)
        checks.count("d", self.d, least=1)
        if checks.number("density", self.density, positive=True) > 1:
            raise InputError(f"density must be at most 1, not {self.density}")
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        rng = generator(self.seed)
        matrix = sparse.random_array(
            (self.m, self.d),
            density=self.density,
            format="csr",
            rng=rng,
            data_sampler=rng.standard_normal,
        )
        truth = rng.standard_normal(self.d)
        b, level = with_noise(matrix @ truth, self.noise, rng)
        description = f"{matrix.nnz:,} entries, a planted solution, {describe_noise(self.noise)}"
        return Instance(matrix, b, description, truth=truth, noise_level=level)
