"""The criteria that mean convergence."""

from dataclasses import dataclass, replace

from adjfree.core import checks
from adjfree.core.result import Status
from adjfree.core.stop import Limits, Progress, StopCriterion


class Default(float):
    """A tolerance that the user did not set, and that therefore follows the precision."""


DEFAULT_TOLERANCE = Default(1e-6)  # as in SciPy's lsqr and lsmr
# In units of the evaluations' error: a best fit leaves a residual of a few of them.
_REACHABLE = 10
_LOOSEST = 1e-2  # a larger residual is no fit, so a 16-bit type does not get that margin


@dataclass(frozen=True)
class Residual(StopCriterion):
    """Stop at ‖r‖ ≤ max(rtol ‖b‖, atol)."""

    rtol: float = DEFAULT_TOLERANCE
    atol: float = 0.0
    _status = Status.RESIDUAL

    def __post_init__(self) -> None:
        checks.number("rtol", self.rtol)
        checks.number("atol", self.atol)

    def fires(self, state: Progress) -> bool:
        return state.residual_norm <= self._level(state.b_norm)

    def _for_precision(self, precision: float) -> StopCriterion:
        if isinstance(self.rtol, Default):
            reachable = min(_REACHABLE * precision, _LOOSEST)
            return replace(self, rtol=Default(max(self.rtol, precision, reachable)))
        return self

    def _level(self, b_norm: float) -> float:
        return max(float(self.rtol) * b_norm, float(self.atol))

    def _limits(self, b_norm: float) -> Limits:
        level = self._level(b_norm)
        if isinstance(self.rtol, Default):
            return Limits(level, default_rtol=float(self.rtol), stated_level=float(self.atol))
        return Limits(level, stated_level=level)


@dataclass(frozen=True)
class Stationarity(StopCriterion):
    """Stop at a least-squares solution, |⟨aⱼ, r⟩| ≤ gtol ‖aⱼ‖ ‖r‖ for every column aⱼ."""

    gtol: float = DEFAULT_TOLERANCE
    _status = Status.STATIONARY

    def __post_init__(self) -> None:
        checks.number("gtol", self.gtol)

    def fires(self, state: Progress) -> bool:
        return self.gtol > 0 and state.stationarity <= self.gtol

    def _limits(self, b_norm: float) -> Limits:
        return Limits(gtol=float(self.gtol), gtol_is_default=isinstance(self.gtol, Default))


@dataclass(frozen=True)
class Discrepancy(StopCriterion):
    """Stop at ‖r‖ ≤ factor · noise_level, the norm of the noise in b (Morozov's principle)."""

    noise_level: float
    factor: float = 1.001
    _status = Status.DISCREPANCY

    def __post_init__(self) -> None:
        checks.number("noise_level", self.noise_level)
        checks.number("factor", self.factor, positive=True)

    def fires(self, state: Progress) -> bool:
        return state.residual_norm <= self._limits(state.b_norm).level

    def _limits(self, b_norm: float) -> Limits:
        level = float(self.factor) * float(self.noise_level)
        return Limits(
            level=level, noise=level, stated_level=level, stated_noise=float(self.noise_level)
        )
