"""The criteria that limit the cost of a run."""

from dataclasses import dataclass

from adjfree.core import checks
from adjfree.core.result import Status
from adjfree.core.stop import Limits, Progress, StopCriterion


@dataclass(frozen=True)
class MaxIterations(StopCriterion):
    """Stop after `maxiter` iterations."""

    maxiter: int
    _status = Status.MAX_ITERATIONS

    def __post_init__(self) -> None:
        checks.count("maxiter", self.maxiter)

    def fires(self, state: Progress) -> bool:
        return state.iteration >= self.maxiter

    def _limits(self, b_norm: float) -> Limits:
        return Limits(maxiter=int(self.maxiter))


@dataclass(frozen=True)
class MaxEvaluations(StopCriterion):
    """Stop so that the evaluations of A, the final check included, stay within `max_evals`."""

    max_evals: int
    _status = Status.MAX_EVALUATIONS

    def __post_init__(self) -> None:
        checks.count("max_evals", self.max_evals)

    def fires(self, state: Progress) -> bool:
        return state.evaluations + 1 >= self.max_evals

    def _limits(self, b_norm: float) -> Limits:
        return Limits(max_evals=int(self.max_evals))


@dataclass(frozen=True)
class MaxSeconds(StopCriterion):
    """Stop after `max_seconds`; the evaluation under way and the final check still run."""

    max_seconds: float
    _status = Status.MAX_SECONDS

    def __post_init__(self) -> None:
        checks.number("max_seconds", self.max_seconds)

    def fires(self, state: Progress) -> bool:
        return state.seconds >= self.max_seconds

    def _limits(self, b_norm: float) -> Limits:
        return Limits(max_seconds=float(self.max_seconds))
