"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from adjfree.core.penalty import StrengthCurve
from adjfree.core.solved_problem import SolvedProblem
from adjfree.linalg.arrays import Array


class Status(StrEnum):
    """Why a run ended. The first three mean that it converged."""

    RESIDUAL = "residual"
    STATIONARY = "stationary"
    DISCREPANCY = "discrepancy"
    CRITERION = "criterion"
    MAX_ITERATIONS = "max_iterations"
    MAX_EVALUATIONS = "max_evaluations"
    MAX_SECONDS = "max_seconds"
    STALLED = "stalled"
    BREAKDOWN = "breakdown"
    DIVERGED = "diverged"
    OUT_OF_MEMORY = "out_of_memory"
    INTERRUPTED = "interrupted"
    FAILED = "failed"

    @property
    def converged(self) -> bool:
        return self in (Status.RESIDUAL, Status.STATIONARY, Status.DISCREPANCY)


EXPLANATIONS = {
    Status.RESIDUAL: "The residual is within the tolerance.",
    Status.STATIONARY: "x is a least-squares solution.",
    Status.DISCREPANCY: "The residual has reached the noise level.",
    Status.CRITERION: "A stop criterion of your own fired.",
    Status.MAX_ITERATIONS: "The iterations ran out; raise maxiter.",
    Status.MAX_EVALUATIONS: "The evaluations ran out; raise max_evals.",
    Status.MAX_SECONDS: "The time ran out; raise max_seconds.",
    Status.STALLED: "The residual no longer falls.",
    Status.BREAKDOWN: "The method broke down; try solver='auto'.",
    Status.DIVERGED: "The iteration diverged; try a shorter step, or solver='auto'.",
    Status.OUT_OF_MEMORY: "The matrix does not fit in memory; raise it, or use solver='probe'.",
    Status.INTERRUPTED: "The run was interrupted; x is the best so far.",
    Status.FAILED: "The run failed; x is the best so far.",
}


@dataclass(frozen=True, eq=False)
class History:
    """The course of a run, at geometrically spaced iterations, the first and last included.

    `iterations`, `evaluations` and `seconds` count from the start. `residual_norms` are running
    values, and include the damping term. `errors` holds ‖x − truth‖ if `truth` was given.
    """

    iterations: Array
    evaluations: Array
    seconds: Array
    residual_norms: Array
    errors: Array | None


@dataclass(frozen=True, eq=False)
class Result:
    """The answer, and what is known about it.

    Attributes
    ----------
    x
        The answer, in the shape that the operator takes; a dict like x0, if that was one.
    status, message
        Why the run ended; the message adds what to try.
    residual_norm
        ‖A x − b‖, weighted, from a fresh evaluation of `x`. NaN if that was not possible: after
        an interruption, a failure of the operator, or with `x0` and `max_evals=0`.
    evaluations
        Every vector handed to A, set-up and checks included; never more than `max_evals`. Products
        with a known matrix, a model or an adjoint inside "auto" and "capture" do not count.
    iterations, seconds
        The changes of x, and the time that the run took. An iteration is a random step, a whole
        block of "probe", or a solve on a model.
    history
        The residual and the cost at iterations that lie 3% apart.
    stages
        The methods that ran, in order.
    model
        The `Model` of A that the run learned, captured or was given, else None.
    strength, strength_curve
        The strength of the penalty, and if it was chosen, the curve that it was chosen from.
    f_scale, loss_weights
        Under a robust loss, the scale that was used, and the share of its weight that each datum
        has kept, in the shape of b. An outlier has a share near 0, and a good datum one near 1.
    """

    x: Array = field(repr=False)
    status: Status
    message: str
    residual_norm: float
    iterations: int
    evaluations: int
    seconds: float
    stages: tuple[str, ...]
    history: History = field(repr=False)
    model: Any = field(default=None, repr=False)
    strength: float | None = None
    strength_curve: StrengthCurve | None = field(default=None, repr=False)
    f_scale: float | None = None
    loss_weights: Array | None = field(default=None, repr=False)
    _problem: SolvedProblem | None = field(default=None, repr=False, kw_only=True)

    @property
    def converged(self) -> bool:
        """True only for a residual, stationarity or discrepancy stop that was verified."""
        return self.status.converged
