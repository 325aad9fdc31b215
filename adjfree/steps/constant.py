"""The constant step of SGDAS and Landweber."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core import checks
from adjfree.core.batch import Batch
from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.engine.calling.spectral import spectral_norm
from adjfree.engine.state import RunState
from adjfree.engine.stepping.successive import descend
from adjfree.linalg.arrays import Array


class DerivedStep(StepRule):
    """A constant step that depends on the problem: `prepare` returns it as a `FixedStep`."""

    def lengths(self, state: State, batch: Batch) -> Array:
        raise TypeError(f"{type(self).__name__} has no length before it is prepared")


@dataclass(frozen=True)
class ConstantStep(DerivedStep):
    """t = τ ⟨A p, r⟩, by default with τ = 1/(c‖A‖₂²) and c the sampler's constant.

    Give `tau`, or ‖A‖₂ as `norm`, or neither to have the norm estimated.
    """

    tau: float | None = None
    norm: float | None = None

    def __post_init__(self) -> None:
        if self.tau is not None and self.norm is not None:
            raise InputError("give the constant step either tau or norm, not both")
        for name, value in (("tau", self.tau), ("norm", self.norm)):
            if value is not None:
                checks.number(name, value, positive=True)

    def prepare(self, state: State, sampler: Sampler) -> StepRule:
        assert isinstance(state, RunState)
        if self.tau is not None:
            return FixedStep(1 / math.sqrt(self.tau))
        root = math.sqrt(sampler_constant(sampler, state.dim))
        if self.norm is not None:
            return FixedStep(root * math.hypot(self.norm, state.system.damp))
        return FixedStep(root * (spectral_norm(state) or 1.0))


@dataclass(frozen=True)
class FixedStep(StepRule):
    """The constant step τ = 1/scale², kept as `scale` because the square may overflow."""

    scale: float
    span: ClassVar[int] = 1024

    def lengths(self, state: State, batch: Batch) -> Array:
        assert isinstance(state, RunState)
        _, squares, unit = batch.scaled
        ratio = self.scale / unit
        return descend(state, batch, np.full_like(squares, ratio * ratio))


def sampler_constant(sampler: Sampler, dim: int) -> float:
    name, constant = type(sampler).__name__, sampler.constant(dim)
    if constant is None:
        raise InputError(
            f"the constant step needs c with E[x xᵀ‖x‖²] = c I, which the sampler {name} does not "
            "give: add a method constant(dim), set the step's tau, or use solver='rd'"
        )
    return checks.number(f"the constant of the sampler {name}", constant, positive=True)
