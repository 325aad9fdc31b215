"""Least squares by products alone: which scaling LSMR runs in, and when it is done.

In the user's units LSMR keeps to the shortest solution, but it crawls if the columns differ in
norm. On equilibrated columns it is quick, but a null space leads it to another solution. So
where the norms differ both run, and the second counts if the solution proves unique.

The part of r that could still be fitted is at most ‖Bᴴ r‖ / σ, for the equilibrated matrix B and
its least singular value σ. Without damping nothing bounds σ but the precision, so a solution is
final only once the gradient has come down to that.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from adjfree.linalg.arrays import Array, epsilon
from adjfree.linalg.least_squares import roundoff
from adjfree.linalg.least_squares.lsmr import Lsmr
from adjfree.linalg.least_squares.roundoff import FITTED_SHARE, NOT_SHORTEST, Solution
from adjfree.linalg.subproblem import Subproblem

# What a step leaves: a way to get the present x, or a solution to pass on.
Steps = Iterator[Lsmr | Solution]

_HEAD_START = 50  # steps in the user's units alone, which is all that many problems need
_SCALED_PERIOD = 3  # then every third step is matched, so a needless run adds a third at most
_PATIENCE = 30  # the shortest solution is worth this many times the steps of another
_STORED_ROUNDING = 0.25  # rounding to a precision p leaves errors of about p/4 on average


def step_limit(shape: tuple[int, int]) -> int:
    """Where a Krylov method is given up.

    Rounding stretches the min(m, d) steps of theory many times over. The cap is enough for a
    condition number of some thousands, and keeps a hopeless large problem to minutes.
    """
    return min(100 * min(shape) + 1000, 100_000)


def lsmr_steps(problem: Subproblem) -> Steps:
    """Yields after every step. It never ends before a final solution, so limit the steps."""
    A = problem.A
    run, remark = yield from _race(problem)
    x, steps = run.x, run.steps
    del run

    def resolve(right: Array) -> Array:
        again = Lsmr(A, right, A.largest_norm if A.is_even else A.scales)
        floor = max(
            problem.goal.level / 2, _STORED_ROUNDING * A.rounding(x, problem.goal.precision)
        )
        while again.steps < steps + _HEAD_START and not _is_done(problem, again, floor):
            again.step()
        return again.x

    # What is left is rounding, or belongs to columns too faint to have been seen.
    x = yield from _equilibrated(problem, x)
    if not A.is_even and roundoff.is_limited_by_rounding(problem, x):
        # Large terms may cancel in the shortest solution, and their rounding spoil the fit.
        yield Solution(x)
        other = yield from _equilibrated(problem, np.zeros_like(x))
        if not roundoff.fits_as_well(problem, x, other):
            x, remark = other, NOT_SHORTEST
    yield Solution(x, resolve, final=True, remark=remark)


def _equilibrated(problem: Subproblem, x: Array) -> Generator[Lsmr, None, Array]:
    """LSMR on equilibrated columns from x, restarted until its recurrences tell the truth."""
    A = problem.A
    while True:
        floor = _STORED_ROUNDING * A.rounding(x, problem.goal.precision)
        run = Lsmr(A, problem.b - A.apply(x), A.scales, x)
        while not _is_done(problem, run, floor):
            run.step()
            yield run
        x, claimed = run.x, run.residual_norm
        del run
        gap = FITTED_SHARE * claimed + A.rounding(x, problem.goal.precision)
        if problem.residual_norm(x) <= math.hypot(claimed, gap):
            return x


def _race(problem: Subproblem) -> Generator[Lsmr | Solution, None, tuple[Lsmr, str]]:
    """The run that has come to its end, and a remark on it."""
    A, goal = problem.A, problem.goal.level / 2
    plain, scaled = Lsmr(A, problem.b, A.largest_norm), None
    last_step, least_seconds, remark = math.inf, -math.inf, ""
    while plain.steps < last_step and problem.goal.seconds_left() >= least_seconds:
        plain.step()
        is_behind = scaled and problem.goal.level < scaled.residual_norm < plain.residual_norm / 2
        yield scaled if scaled and is_behind else plain
        if plain.residual_norm <= goal:
            yield Solution(plain.x)
            goal = 0.0  # the caller wants more
        if _is_done(problem, plain):
            return plain, ""
        if remark or A.is_even or plain.steps < _HEAD_START or plain.steps % _SCALED_PERIOD:
            continue
        scaled = scaled or Lsmr(A, problem.b, A.scales)
        scaled.step()
        if _is_done(problem, scaled, goal):
            scaled.close()
            if (yield from _is_unique(problem, scaled)):
                break
            # Wait for the shortest solution, with at most half of the steps and of the time left.
            halfway = (plain.steps + step_limit(A.shape)) / 2
            last_step = min(plain.steps + _PATIENCE * scaled.steps, halfway)
            least_seconds, remark = problem.goal.seconds_left() / 2, NOT_SHORTEST
    assert scaled is not None
    if scaled.residual_norm <= goal:
        yield Solution(scaled.x, remark=remark)
    return scaled, remark


def _is_unique(problem: Subproblem, finished: Lsmr) -> Generator[Lsmr, None, bool]:
    """Whether equilibrated LSMR finds a random x again from A x, as it cannot in a null space."""
    A = problem.A
    if A.shape[0] < np.count_nonzero(A.column_norms):
        return False
    if A.damp:
        return True
    probe = Lsmr(A, A.apply(roundoff.planted(problem)), A.scales)
    while probe.steps < _PATIENCE * finished.steps and not _is_done(problem, probe):
        probe.step()
        yield finished
    probe.close()
    return roundoff.is_recovered(problem, probe.x)


def _is_done(problem: Subproblem, run: Lsmr, floor: float = 0.0) -> bool:
    """Whether the residual or the gradient is down to `floor` or to the rounding errors."""
    A = problem.A
    if run.residual_norm <= max(floor, _STORED_ROUNDING * problem.goal.precision * run.y_norm):
        return True
    # Below the rounding of the products, LSMR would take a null space for small singular values.
    rounding = max(problem.goal.precision, 2 * epsilon(A.dtype) * run.matrix_norm)
    least_singular_value = math.hypot(A.damp, problem.weaker_gain) / A.largest_norm
    by_damping = least_singular_value * min(problem.goal.gtol, FITTED_SHARE)
    return run.gradient <= max(rounding, by_damping)
