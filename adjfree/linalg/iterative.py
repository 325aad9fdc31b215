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
from adjfree.linalg.lsmr import Lsmr
from adjfree.linalg.problem import FITTED_SHARE, NOT_SHORTEST, Problem, Solution

# What a step leaves: a way to get the present x, or a solution to pass on.
Steps = Iterator[Lsmr | Solution]

_HEAD_START = 50  # steps in the user's units alone, which is all that many problems need
_RIVAL_PERIOD = 3  # then every third step is matched, so a needless rival adds a third at most
_PATIENCE = 30  # the shortest solution is worth this many times the steps of another
_STORED_ROUNDING = 0.25  # rounding to a precision p leaves errors of about p/4 on average


def step_limit(shape: tuple[int, int]) -> int:
    """Where a Krylov method is given up.

    Rounding stretches the min(m, d) steps of theory many times over. The cap is enough for a
    condition number of some thousands, and keeps a hopeless large problem to minutes.
    """
    return min(100 * min(shape) + 1000, 100_000)


def lsmr_steps(problem: Problem) -> Steps:
    """Yields after every step. It never ends before a final solution, so limit the steps."""
    known = problem.known
    run, remark = yield from _race(problem)
    x, steps = run.x, run.steps
    del run

    def resolve(right: Array) -> Array:
        again = Lsmr(known, right, known.largest_norm if known.is_even else known.scales)
        floor = max(problem.level / 2, _STORED_ROUNDING * known.rounding(x, problem.precision))
        while again.steps < steps + _HEAD_START and not _is_done(problem, again, floor):
            again.step()
        return again.x

    # What is left is rounding, or belongs to columns too faint to have been seen.
    x = yield from _equilibrated(problem, x)
    if not known.is_even and problem.is_limited_by_rounding(x):
        # Large terms may cancel in the shortest solution, and their rounding spoil the fit.
        yield Solution(x)
        other = yield from _equilibrated(problem, np.zeros_like(x))
        if not problem.fits_as_well(x, other):
            x, remark = other, NOT_SHORTEST
    yield Solution(x, resolve, final=True, remark=remark)


def _equilibrated(problem: Problem, x: Array) -> Generator[Lsmr, None, Array]:
    """LSMR on equilibrated columns from x, restarted until its recurrences tell the truth."""
    known = problem.known
    while True:
        floor = _STORED_ROUNDING * known.rounding(x, problem.precision)
        run = Lsmr(known, problem.right - known.apply(x), known.scales, x)
        while not _is_done(problem, run, floor):
            run.step()
            yield run
        x, claimed = run.x, run.residual_norm
        del run
        gap = FITTED_SHARE * claimed + known.rounding(x, problem.precision)
        if problem.residual_norm(x) <= math.hypot(claimed, gap):
            return x


def _race(problem: Problem) -> Generator[Lsmr | Solution, None, tuple[Lsmr, str]]:
    """The run that has come to its end, and a remark on it."""
    known, goal = problem.known, problem.level / 2
    plain, rival = Lsmr(known, problem.right, known.largest_norm), None
    last_step, least_seconds, remark = math.inf, -math.inf, ""
    while plain.steps < last_step and problem.seconds_left() >= least_seconds:
        plain.step()
        is_behind = rival and problem.level < rival.residual_norm < plain.residual_norm / 2
        yield rival if rival and is_behind else plain
        if plain.residual_norm <= goal:
            yield Solution(plain.x)
            goal = 0.0  # the caller wants more
        if _is_done(problem, plain):
            return plain, ""
        if remark or known.is_even or plain.steps < _HEAD_START or plain.steps % _RIVAL_PERIOD:
            continue
        rival = rival or Lsmr(known, problem.right, known.scales)
        rival.step()
        if _is_done(problem, rival, goal):
            rival.close()
            if (yield from _is_unique(problem, rival)):
                break
            # Wait for the shortest solution, with at most half of the steps and of the time left.
            halfway = (plain.steps + step_limit(known.shape)) / 2
            last_step = min(plain.steps + _PATIENCE * rival.steps, halfway)
            least_seconds, remark = problem.seconds_left() / 2, NOT_SHORTEST
    assert rival is not None
    if rival.residual_norm <= goal:
        yield Solution(rival.x, remark=remark)
    return rival, remark


def _is_unique(problem: Problem, finished: Lsmr) -> Generator[Lsmr, None, bool]:
    """Whether equilibrated LSMR finds a random x again from A x, as it cannot in a null space."""
    known = problem.known
    if known.shape[0] < np.count_nonzero(known.column_norms):
        return False
    if known.damp:
        return True
    probe = Lsmr(known, known.apply(problem.planted()), known.scales)
    while probe.steps < _PATIENCE * finished.steps and not _is_done(problem, probe):
        probe.step()
        yield finished
    probe.close()
    return problem.is_recovered(probe.x)


def _is_done(problem: Problem, run: Lsmr, floor: float = 0.0) -> bool:
    """Whether the residual or the gradient is down to `floor` or to the rounding errors."""
    known = problem.known
    if run.residual_norm <= max(floor, _STORED_ROUNDING * problem.precision * run.y_norm):
        return True
    # Below the rounding of the products, LSMR would take a null space for small singular values.
    rounding = max(problem.precision, 2 * epsilon(known.dtype) * run.matrix_norm)
    least_singular_value = math.hypot(known.damp, problem.weaker_gain) / known.largest_norm
    by_damping = least_singular_value * min(problem.gtol, FITTED_SHARE)
    return run.gradient <= max(rounding, by_damping)
