"""Questions about an operator alone: is it linear, what does it cost, how large is it?"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjfree.api import choices, setup
from adjfree.core import checks
from adjfree.core.stop import Limits
from adjfree.engine.calling import dot_test
from adjfree.engine.calling.meter import Meter
from adjfree.engine.calling.spectral import spectral_norm
from adjfree.engine.calling.system import Survey, System
from adjfree.engine.memory_plan import DEFAULT_MEMORY
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, real_type
from adjfree.linalg.objective import Objective
from adjfree.operators import survey, unusual_inputs
from adjfree.operators.convert import as_operator


@dataclass(frozen=True)
class OperatorReport:
    """What `check_operator` found; print it. Errors are relative.

    Attributes
    ----------
    x_shape, b_shape, dtype
        The shapes that A takes and returns, and the type of its result.
    linearity_error, repeatability_error
        How far A is from being linear, and how much two calls on one vector differ.
    adjoint_error
        How far the claimed adjoint is off, or None if there is none.
    seconds_per_evaluation
        The time of one call.
    problems
        What is wrong, and what to do about it.
    """

    x_shape: tuple[int, ...]
    b_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    linearity_error: float
    repeatability_error: float
    adjoint_error: float | None
    seconds_per_evaluation: float
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def seconds_per_pass(self) -> float:
        return math.prod(self.x_shape) * self.seconds_per_evaluation

    def __str__(self) -> str:
        adjoint = "none" if self.adjoint_error is None else f"error {self.adjoint_error:.1e}"
        lines = [
            f"shape          {self.x_shape} -> {self.b_shape}, {self.dtype}",
            f"linearity      error {self.linearity_error:.1e}",
            f"repeatability  error {self.repeatability_error:.1e}",
            f"adjoint        {adjoint}",
            f"cost           {self.seconds_per_evaluation:.3g} s an evaluation, "
            f"{self.seconds_per_pass:.3g} s a pass",
        ]
        return "\n".join([*lines, *(f"{text}." for text in self.problems or ["No problem found"])])


def check_operator(
    A: Any,
    x_shape: int | Sequence[int] | None = None,
    adjoint: Callable[[Array], Any] | None = None,
) -> OperatorReport:
    """Test A with about twenty evaluations, and its adjoint if there is one.

    The vectors are real, and of the kinds that solvers send: dense, unit, sparse, one-signed,
    large and small.

    `adjoint` is a claimed adjoint, from the shape of A x to `x_shape`; by default A's own.

    Examples
    --------
    >>> check_operator(np.cumsum, x_shape=5).ok
    True
    >>> check_operator(np.square, x_shape=5).ok
    False
    """
    operator, shape = as_operator(A, x_shape)
    if adjoint is not None:
        checks.function("adjoint", adjoint)
    with np.errstate(all="ignore"):
        b_shape, dtype = setup.data_shape(operator, shape)
        meter = Meter(operator, b_shape)
        test = survey.try_linearity(meter, real_type(dtype))
        dtype = test.image.dtype
        repeat_error = survey.repeat_error(meter, test)
        seconds = meter.seconds / meter.count
        is_linear = max(test.defect, repeat_error) <= test.tolerated_defect
        problems = [] if is_linear else [survey.diagnose(meter, test)]
        defect = test.defect
        if is_linear and (failure := unusual_inputs.first_failure(meter, test)):
            defect = failure.defect
            problems.append(failure.advice)
        facts = Survey(dtype, max(test.precision, test.defect))
        b = np.zeros(b_shape, dtype)
        system = System(meter, Objective(b, shape), facts, real_unknowns=True, guide=adjoint)
        mismatch = None
        if adjoint is not None or operator.has_adjoint:
            mismatch = dot_test.mismatch(
                system, system.adjoint if adjoint is None else system.guide
            )
            if not mismatch <= dot_test.tolerance(system):
                problems.append(
                    f"The adjoint is off by {mismatch:.1e}, so it is not the adjoint of A. "
                    "Pass it to solve as guide=, which needs no exactness"
                )
    return OperatorReport(
        shape, b_shape, dtype, defect, repeat_error, mismatch, seconds, tuple(problems)
    )


def estimate_norm(
    A: Any,
    x_shape: int | Sequence[int] | None = None,
    *,
    rng: int | np.random.Generator | None = None,
) -> float:
    """‖A‖₂ from forward evaluations alone, in a few passes, with a margin of 5% on top.

    Without `rng` the estimate is the same each time, and the one that SGDAS uses.

    Examples
    --------
    >>> round(estimate_norm(lambda x: [3 * x[0], x[1]], x_shape=2), 6)
    3.15
    """
    operator, shape = as_operator(A, x_shape)
    generator = choices.generator(0 if rng is None else rng)[0]
    with np.errstate(all="ignore"):
        b_shape, dtype = setup.data_shape(operator, shape)
        b = np.zeros(b_shape, dtype)
        meter = Meter(setup.speed_up(operator, b, None, 0)[0], b_shape)
        system = setup.build_system(meter, Objective(b, shape), None)
        state = RunState(system, None, limits=Limits(), memory=DEFAULT_MEMORY, rng=generator)
        return spectral_norm(state, generator)
