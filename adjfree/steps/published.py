"""The step that reproduces the SGDAS rows of the paper's tables."""

import math
from dataclasses import dataclass

from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.engine.calling.spectral import frobenius_norm
from adjfree.engine.state import RunState
from adjfree.samplers.coordinates import Coordinate
from adjfree.samplers.dense import Spherical
from adjfree.steps.constant import DerivedStep, FixedStep, sampler_constant


@dataclass(frozen=True)
class PublishedStep(DerivedStep):
    """τ = 1/(c‖A‖_F²), which matches the paper's tables; much slower than the default.

    The tables also fit spherical and coordinate directions of length 1, not √d, which
    shortens those steps by another factor of d.
    """

    def prepare(self, state: State, sampler: Sampler) -> StepRule:
        assert isinstance(state, RunState)
        shortening = state.dim if isinstance(sampler, Coordinate | Spherical) else 1
        root = math.sqrt(sampler_constant(sampler, state.dim) * shortening)
        return FixedStep(root * (frobenius_norm(state) or 1.0))
