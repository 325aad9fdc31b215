"""The conductivity of an aquifer, from the heads of its water at a few wells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import splu

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance, Problem
from adjfree.problems.synthetic import describe_noise, generator, with_noise

_CORRELATION = 0.1  # the length over which the true field varies, as a share of the side


@dataclass(frozen=True, eq=False)
class Aquifer:
    """The heads h at `wells`, for −∇·(eˣ ∇h) = 1 on the unit square and h = 0 on its edge.

    Finite volumes, with the harmonic mean of the conductivities on each face between two cells.
    """

    wells: Array

    def __call__(self, x: Array) -> Array:
        side = len(x)
        resistance = np.pad(np.exp(-x), 1) / 2  # of half a cell; the edge has none
        down = 1 / (resistance[:-1, 1:-1] + resistance[1:, 1:-1])
        across = 1 / (resistance[1:-1, :-1] + resistance[1:-1, 1:])
        total = down[:-1] + down[1:] + across[:, :-1] + across[:, 1:]
        below, beside = -down[1:-1].ravel(), -np.pad(across[:, 1:-1], ((0, 0), (0, 1))).ravel()[:-1]
        flows = sparse.diags_array(
            [total.ravel(), beside, beside, below, below], offsets=[0, 1, -1, side, -side]
        )
        heads = splu(flows.tocsc(), "MMD_AT_PLUS_A").solve(np.full(x.size, 1 / x.size))
        return np.asarray(heads[self.wells])


@dataclass(frozen=True)
class Conductivity(Problem):
    """Find a log-conductivity, whose deviation is `contrast`, from heads at wells. Not linear."""

    size: int = 32
    wells: int = 200
    contrast: float = 1.0
    noise: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        checks.count("size", self.size, least=2)
        if checks.count("wells", self.wells, least=1) > self.size**2:
            raise InputError(f"wells must be at most size² = {self.size**2}, not {self.wells}")
        checks.number("contrast", self.contrast)
        checks.number("noise", self.noise)
        checks.count("seed", self.seed)

    def build(self) -> Instance:
        rng, shape = generator(self.seed), (self.size, self.size)
        field = gaussian_filter(rng.standard_normal(shape), _CORRELATION * self.size)
        truth = self.contrast * (field - field.mean()) / field.std()
        aquifer = Aquifer(rng.choice(truth.size, self.wells, replace=False))
        b, level = with_noise(aquifer(truth), self.noise, rng)
        description = f"heads at {self.wells} wells, {describe_noise(self.noise)}"
        return Instance(aquifer, b, description, shape, np.zeros(shape), truth, level, nonlinear={})
