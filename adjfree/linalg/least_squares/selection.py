"""min ‖A x − right‖ for a matrix, by the cheapest method that can vouch for its answer.

What a factorisation costs can be forecast, and what LSMR costs cannot. So the factorisations that
fit are tried in the order of their forecasts, and before each LSMR runs for a share of that time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from adjfree.linalg.arrays import Array, epsilon, norm
from adjfree.linalg.least_squares import augmented, cholesky, pivoted_qr
from adjfree.linalg.least_squares.cgls import cgls_iterates
from adjfree.linalg.least_squares.clock import Clock, step_seconds
from adjfree.linalg.least_squares.iterative import lsmr_steps, step_limit
from adjfree.linalg.least_squares.lsmr import Lsmr
from adjfree.linalg.least_squares.roundoff import Factorisation, Solution
from adjfree.linalg.subproblem import Subproblem

_LSMR_SHARE = 0.25  # of a factorisation's forecast: what an attempt to do without may waste
_FEWEST_STEPS = 20  # with fewer, LSMR rarely finishes
_STEPS_BEFORE_ORDERING = 200  # the forecast for a sparse factorisation itself costs some 30 steps
_INSTANT = 2e-3  # nominal seconds below which QR, the surest method, is not worth avoiding
_LONGEST = 600.0  # nominal seconds: a factorisation cannot be interrupted, and shows no progress
_VECTORS = 4  # pairs of an x and a b that LSMR or a refinement holds beside the factors
_UNSCALED_STEPS = 500  # an ill-posed problem in sensible units is at its noise level by then
_ROUNDING_COLUMN = 100  # in roundings of the longest column; a fainter one is not scaled up fully
_NOISE_MARGIN = 1e-6  # land this share below the noise level, or 100 roundings if that is more


def solutions(problem: Subproblem) -> Iterator[Solution]:
    """Ever better solutions, cheapest first. They end with a final one, if any method gets there.

    Where several x fit equally, it is the shortest.
    """
    A, goal, right = problem.A, problem.goal, np.asarray(problem.b, problem.A.dtype)
    if not A.largest_norm or not right.any():
        yield Solution(np.zeros(A.shape[1], A.dtype), final=True)
        return
    memory = max(goal.memory - _VECTORS * sum(A.shape) * A.dtype.itemsize, 0)
    goal = replace(goal, precision=max(goal.precision, epsilon(A.dtype)), memory=memory)
    problem = replace(problem, b=right, goal=goal)
    clock = Clock(goal.seconds_left, step_seconds(A), memory)
    best = norm(right)
    for solution in _attempts(problem, clock):
        if solution.final:
            yield solution
            return
        if (residual_norm := problem.residual_norm(solution.x)) < best:
            best = residual_norm
            if residual_norm > goal.level and math.isfinite(seconds := clock.least_refused):
                remark = f"No time was left for a factorisation, of about {math.ceil(seconds)} s."
                solution = solution._replace(remark=remark)
            yield solution


def _attempts(problem: Subproblem, clock: Clock) -> Iterator[Solution]:
    A = problem.A
    if problem.goal.noise:
        yield from _down_to_noise(problem, clock)
    lsmr, surest = _Iteration(problem, clock), pivoted_qr.plan(problem)
    plans = [surest]
    if surest is None or surest.seconds > _INSTANT:
        plans.append(cholesky.plan(problem))
        if A.is_sparse:
            steps = [lsmr.steps_before(plan) for plan in plans if plan]
            yield from lsmr.run_until(min([_STEPS_BEFORE_ORDERING, *steps]))
            plans.append(augmented.plan(problem))
    for plan in sorted(filter(None, plans), key=lambda plan: plan.seconds):
        if plan.seconds > _LONGEST:
            break
        yield from lsmr.run_until(lsmr.steps_before(plan))
        if not clock.allows(plan.seconds):
            continue
        if lsmr.run and not clock.is_ample(plan.seconds):  # in case the forecast is wrong
            yield Solution(lsmr.run.x)
        A.pause()
        if solution := plan.run():
            yield solution
    yield from lsmr.run_until(math.inf)


def _down_to_noise(problem: Subproblem, clock: Clock) -> Iterator[Solution]:
    """Stop short of the least-squares solution, which would fit the noise."""
    A = problem.A
    level = problem.goal.noise * (1 - max(_NOISE_MARGIN, 100 * epsilon(A.dtype)))
    iterates = cgls_iterates(A.apply, A.adjoint, problem.b, level)
    for steps, (x, landed) in enumerate(islice(iterates, step_limit(A.shape)), 1):
        if landed or clock.report_is_due():
            yield Solution(x.copy())
        if steps == _UNSCALED_STEPS and not (landed or A.is_even):
            yield from _scaled_down_to(problem, level, clock, x)


def _scaled_down_to(
    problem: Subproblem, level: float, clock: Clock, best: Array
) -> Iterator[Solution]:
    """CGLS on equilibrated columns, if that lands soon: then units made it slow, not smoothing.

    Until it lands, `best` is the answer that a deadline must not cost.
    """
    A = problem.A
    scales = np.maximum(A.scales, _ROUNDING_COLUMN * problem.goal.precision * A.largest_norm)
    iterates = cgls_iterates(
        lambda y: A.apply(y / scales), lambda r: A.adjoint(r) / scales, problem.b, level
    )
    for y, landed in islice(iterates, _UNSCALED_STEPS):
        if landed:
            yield Solution(y / scales)
        elif clock.report_is_due():
            yield Solution(best.copy())


class _Iteration:
    """LSMR, which can be left for a factorisation and taken up again."""

    def __init__(self, problem: Subproblem, clock: Clock) -> None:
        self._steps, self._taken = lsmr_steps(problem), 0
        self._A, self._clock = problem.A, clock
        self.run: Lsmr | None = None  # the one that took the latest step

    def steps_before(self, plan: Factorisation) -> float:
        return _LSMR_SHARE * plan.seconds / step_seconds(self._A)

    def run_until(self, steps: float) -> Iterator[Solution]:
        """Go on to this many steps in all."""
        limit = step_limit(self._A.shape)
        while steps >= _FEWEST_STEPS and self._taken < min(steps, limit):
            self._taken, self.run = self._taken + 1, None  # a finished run must free its vectors
            if isinstance(outcome := next(self._steps), Solution):
                yield outcome
                continue
            self.run = outcome
            del outcome
            if self._clock.report_is_due() or self._taken == limit:
                yield Solution(self.run.x)
