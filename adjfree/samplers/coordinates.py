"""Random coordinate directions."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core.batch import UnitVectors
from adjfree.core.sampler import RandomSampler, Sampler
from adjfree.core.state import State
from adjfree.engine.calling import passes
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, row_norms


@dataclass(frozen=True)
class Coordinate(RandomSampler):
    """√d · eᵢ for a uniform i; on an explicit matrix a step costs one column."""

    def sample(self, rng: np.random.Generator, count: int, dim: int) -> Array:
        return np.asarray(self._draw(rng, count, dim))

    def directions(self, state: State, count: int) -> UnitVectors:
        return self._draw(state.rng, count, state.dim)

    def constant(self, dim: int) -> float:
        return dim

    def _draw(self, rng: np.random.Generator, count: int, dim: int) -> UnitVectors:
        return UnitVectors(rng.integers(dim, size=count), math.sqrt(dim), dim)


@dataclass(eq=False)
class ColumnWeights(passes.Pass):
    key: ClassVar[str] = "column weights"
    norms: Array | None = None  # while the pass lasts
    cumulative: Array | None = None


@dataclass(frozen=True)
class Weighted(Sampler):
    """eᵢ with a chance in proportion to ‖A eᵢ‖²; the weights cost one pass."""

    independent: ClassVar[bool] = True

    def directions(self, state: State, count: int) -> UnitVectors:
        assert isinstance(state, RunState)
        cumulative = _cumulative_weights(state)
        indices = cumulative.searchsorted(cumulative[-1] * state.rng.random(count), side="right")
        return UnitVectors(np.minimum(indices, state.dim - 1), 1.0, state.dim)

    def constant(self, dim: int) -> None:
        """These directions are not isotropic, so SGDAS has no step for them."""


def _cumulative_weights(state: RunState) -> Array:
    found = state.record(ColumnWeights)
    if found.cumulative is None:
        norms = found.norms = np.zeros(state.dim) if found.norms is None else found.norms
        for indices in passes.chunks(state, found):
            norms[indices] = row_norms(state.system.columns(indices))
        weights = (norms / norms.max()) ** 2 if norms.any() else np.ones(state.dim)
        found.cumulative, found.norms = np.cumsum(weights), None
    return found.cumulative
