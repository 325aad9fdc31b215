"""The direction of steepest descent, from a true adjoint."""

import math
from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.engine.calling import dot_test
from adjfree.engine.judging import column_scales, stationarity
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.samplers import confirmation

_UNSCALED_STEPS = 50  # a run that ends sooner needs no scaling, and is spared estimating the norms


@dataclass(frozen=True)
class Gradient(Sampler):
    """Aᴴr, scaled to length 1; needs an operator with an adjoint."""

    def directions(self, state: State, count: int) -> Array:
        assert isinstance(state, RunState)
        require_adjoint(state)
        system = state.system
        descent = system.adjoint(divided(state.residual, state.residual_norm))
        cosine = stationarity.cosine_bound(state, descent)
        rough = norm(descent) / (system.frobenius or 1.0)
        state.estimate.value = self._estimate(state, cosine, rough)
        descent = self._preconditioned(state, descent)
        return divided(descent, norm(descent) or 1.0)[None]

    def constant(self, dim: int) -> float:
        return 1.0

    def _estimate(self, state: RunState, cosine: float, rough: float) -> float:
        """The stationarity that the engine is told of. `cosine` is inf without column norms."""
        return cosine if math.isfinite(cosine) else rough

    def _preconditioned(self, state: RunState, descent: Array) -> Array:
        return descent


@dataclass(eq=False)
class GradientScales(Record):
    key: ClassVar[str] = "gradient scales"
    is_decided: bool = False
    scales: Array | None = None


@dataclass(frozen=True)
class ScaledGradient(Gradient):
    """For `auto`: the gradient of the problem with equal column norms, if they call for that.

    If it `confirms`, it keeps a small gradient from the engine until that shows a best fit.
    """

    confirms: bool = False

    def _estimate(self, state: RunState, cosine: float, rough: float) -> float:
        value = super()._estimate(state, cosine, rough)
        if not self.confirms or value > state.limits.gtol:
            return value
        stationarity.adjoint_norms(state)  # for the next step, if this one had none
        is_telling = math.isfinite(cosine) and confirmation.is_telling(state, cosine)
        return value if is_telling else math.inf

    def _preconditioned(self, state: RunState, descent: Array) -> Array:
        record = state.record(GradientScales)
        is_due = not record.is_decided and state.iteration >= _UNSCALED_STEPS
        if is_due and state.objective.seeks_least_residual:
            record.scales = column_scales.needed_scales(state, stationarity.adjoint_norms(state))
            record.is_decided = True
        return descent if record.scales is None else descent * record.scales * record.scales


def require_adjoint(state: RunState) -> None:
    if not state.system.has_adjoint:
        raise InputError(
            "Landweber and the gradient sampler need the adjoint of A, and this operator has none. "
            "These solvers need no adjoint: auto, probe, capture, guided, rd, sgdas, tfqmr, cgs"
        )
    if not dot_test.is_exact(state):
        mismatch = state.record(dot_test.DotTest).mismatch
        raise InputError(
            f"the adjoint of A fails the dot test by {mismatch:.1e}. "
            "Pass an inexact adjoint as guide=, with solver='auto' or 'guided'"
        )
