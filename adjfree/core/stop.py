"""The interface for stop criteria, and their combinations."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

from adjfree.core.result import Status
from adjfree.linalg.arrays import Array


@dataclass(frozen=True, eq=False)
class Progress:
    """One iteration, as a callback or a stop criterion sees it. It is safe to keep.

    `x` is the iterate, `evaluations` and `seconds` are the cost so far, and `b_norm` is ‖b‖.
    `residual_norm` is a running value that includes the damping term. `stationarity` is the
    largest |⟨aⱼ, r⟩| / (‖aⱼ‖ ‖r‖) over the columns aⱼ, where that has been verified for this x,
    else inf.
    """

    x: Array = field(repr=False)
    iteration: int
    evaluations: int
    seconds: float
    residual_norm: float
    b_norm: float
    stationarity: float = math.inf


@dataclass(frozen=True)
class Limits:
    """What the engine can know about a criterion beforehand, to stop in time without asking."""

    level: float = 0.0  # it may fire once the residual norm is this small
    noise: float = 0.0  # a residual below this fits the noise
    gtol: float = 0.0
    maxiter: float = math.inf
    max_evals: float = math.inf
    max_seconds: float = math.inf
    opaque: bool = False  # it must be asked at every iteration
    gtol_is_default: bool = False  # so it gives way to the precision of the evaluations
    default_rtol: float = 0.0  # an rtol that the user did not set; small rows must meet it too
    stated_level: float = 0.0  # what `level` would be without that
    stated_noise: float = 0.0  # `noise` as the user gave it, without a safety factor

    def __or__(self, other: "Limits") -> "Limits":
        return Limits(
            max(self.level, other.level),
            max(self.noise, other.noise),
            max(self.gtol, other.gtol),
            min(self.maxiter, other.maxiter),
            min(self.max_evals, other.max_evals),
            min(self.max_seconds, other.max_seconds),
            self.opaque or other.opaque,
            self.gtol_is_default or other.gtol_is_default,
            max(self.default_rtol, other.default_rtol),
            max(self.stated_level, other.stated_level),
            max(self.stated_noise, other.stated_noise),
        )


class StopCriterion(ABC):
    """Are we done? Combine criteria with `|` and `&`.

    A criterion of your own ends the run with the status `criterion`; it cannot claim convergence.
    """

    @abstractmethod
    def fires(self, state: Progress) -> bool:
        """True to stop at the iteration `state`. It may be asked more than once about it."""

    def __or__(self, other: "StopCriterion") -> "StopCriterion":
        return AnyOf((self, other)) if isinstance(other, StopCriterion) else NotImplemented

    def __and__(self, other: "StopCriterion") -> "StopCriterion":
        return AllOf((self, other)) if isinstance(other, StopCriterion) else NotImplemented

    # The engine's side of the interface, which only the built-in criteria refine.

    _status = Status.CRITERION

    def _for_precision(self, precision: float) -> "StopCriterion":
        """With the tolerances that the user did not set fitted to evaluations of this error."""
        return self

    def _limits(self, b_norm: float) -> Limits:
        return Limits(opaque=True)

    def _fired(self, state: Progress) -> list["StopCriterion"]:
        return [self] if self.fires(state) else []


@dataclass(frozen=True)
class AnyOf(StopCriterion):
    parts: tuple[StopCriterion, ...]

    def fires(self, state: Progress) -> bool:
        return bool(self._fired(state))

    def _for_precision(self, precision: float) -> StopCriterion:
        return type(self)(tuple(part._for_precision(precision) for part in self.parts))

    def _limits(self, b_norm: float) -> Limits:
        limits = Limits()
        for part in self.parts:
            limits |= part._limits(b_norm)
        return limits

    def _fired(self, state: Progress) -> list[StopCriterion]:
        return [leaf for part in self.parts for leaf in part._fired(state)]


@dataclass(frozen=True)
class AllOf(AnyOf):
    def _limits(self, b_norm: float) -> Limits:
        # No part ends the run alone, so none of them is a budget or a level to aim at.
        return replace(Limits(opaque=True), gtol=super()._limits(b_norm).gtol)

    def _fired(self, state: Progress) -> list[StopCriterion]:
        fired = [part._fired(state) for part in self.parts]
        return [leaf for leaves in fired for leaf in leaves] if all(fired) else []
