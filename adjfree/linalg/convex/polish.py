"""An active-set method, which finishes and confirms a least-squares solution within bounds.

A small gradient overlooks what the difference of nearly parallel columns could fit. Least squares
on a set of unknowns, with their bounds dropped, does not. If its residual also presses every other
unknown against its bound, then by duality no x within the bounds has a smaller one. Otherwise its
step is one of bounded-variable least squares (Stark and Parker, Comput. Stat. 10, 1995).
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.linalg.arrays import ROUNDING_PEAK, Array, epsilon, norm
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.least_squares.selection import solutions
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.subproblem import Subproblem

_FEWEST_ROUNDS = 20  # after a descent, few unknowns are still on the wrong side
_ROUNDS_PER_UNKNOWN = 4  # from any start, the method rarely needs more
_WORK = 1e10  # multiplications, a few seconds' worth, up to which it gets that many
_WORTH_IT = 0.99  # of the objective; a smaller gain does not make the gradient's verdict wrong


class _Relaxed(NamedTuple):
    """Least squares on some unknowns. `pulled` marks the others that may want to leave a bound."""

    step: Array
    residual_norm: float
    pulled: Array


def polished(problem: Subproblem, point: Point) -> tuple[Point, bool]:
    """`point` or a better one, and whether it is shown to be within 1% of the best."""
    is_near = _most_gain(problem, point) <= (1 - _WORTH_IT) * point.objective
    if is_near and not problem.A.has_entries:  # the last digits are not worth so many products
        return point, True
    found, is_confirmed = _active_set(problem, point)
    is_as_good = found.objective <= point.objective
    is_as_good &= found.optimality <= max(problem.goal.gtol, point.optimality)
    is_better = found.objective < _WORTH_IT * point.objective
    return found if is_as_good or is_better else point, is_confirmed or is_near


def _most_gain(problem: Subproblem, point: Point) -> float:
    """How far the objective's tangent plane falls within the bounds; inf if a side is open."""
    low, high = problem.bounds or (-np.inf, np.inf)
    if not np.isfinite(widths := high - low).all():
        return math.inf
    gradient = problem.data_gradient(point.x, point.residual)
    error = ROUNDING_PEAK * problem.goal.precision * norm(point.residual) * problem.A.column_norms
    falls = gradient * (point.x - np.where(gradient > 0, low, high))
    return 2 * float((falls + error * widths).sum())


def _active_set(problem: Subproblem, point: Point) -> tuple[Point, bool]:
    low, high = problem.bounds or (-np.inf, np.inf)
    released, must_move, is_confirmed = np.zeros(problem.d, bool), False, False
    last_minimum = math.inf  # the objective after the last step that met no bound
    for _ in range(_rounds(problem.A)):
        x = point.x
        if (relaxed := _relax(problem, point, released | ((low < x) & (x < high)))) is None:
            break
        rounding = problem.A.rounding(x, problem.goal.precision)
        gains = relaxed.residual_norm + rounding < math.sqrt(_WORTH_IT * point.objective)
        is_confirmed |= not (gains or relaxed.pulled.any())
        is_over = not problem.A.has_entries  # only with entries is the exact minimum cheap
        blocked = ((x <= low) & (relaxed.step < 0)) | ((x >= high) & (relaxed.step > 0))
        if not blocked.any():
            point, is_whole = _advance(problem, point, relaxed.step)
            released, must_move = relaxed.pulled & is_whole, False
            if is_whole:
                is_over |= not released.any() or point.objective >= last_minimum
                last_minimum = point.objective
        elif gains or must_move or is_confirmed:
            released, must_move = released & ~blocked, True
        else:
            released |= relaxed.pulled
        if (is_confirmed and is_over) or point.objective <= problem.goal.level**2:
            return point, True
    return point, is_confirmed


def _rounds(A: Matrix) -> int:
    affordable = _WORK / (A.shape[0] * A.shape[1] ** 2) if A.has_entries else 0
    return int(max(_FEWEST_ROUNDS, min(_ROUNDS_PER_UNKNOWN * A.shape[1], affordable)))


def _relax(problem: Subproblem, point: Point, moving: Array) -> _Relaxed | None:
    """None if the least squares did not come to an end."""
    A, x, damp, step = problem.A, point.x, problem.damp, np.zeros(problem.d)
    if moving.any():
        columns = _columns(problem, np.flatnonzero(moving))
        right = np.r_[point.residual, -damp * x[moving] if damp else []]
        room = problem.goal.memory - columns.nbytes
        goal = dataclasses.replace(problem.goal, memory=room, level=0.0, noise=0.0)
        is_final = False
        for solution in solutions(Subproblem(columns, right, goal)):
            step[moving], is_final = solution.x, solution.final
        if not is_final:
            return None
    residual = point.residual - A.apply(step)
    size = math.hypot(norm(residual), damp * norm(x + step))
    slopes = -problem.data_gradient(x + step, residual) / np.hypot(A.scales, damp)
    # The slopes of the moving unknowns should be zero, so they show the error of all the slopes.
    error = ROUNDING_PEAK * max(np.abs(slopes[moving]).max(initial=0.0), epsilon(x.dtype) * size)
    low, high = problem.bounds or (-np.inf, np.inf)
    pulled = ((x < high) & (slopes > -error)) | ((x > low) & (slopes < error))
    return _Relaxed(step, size, pulled & ~moving & (A.column_norms > 0))


def _advance(problem: Subproblem, point: Point, step: Array) -> tuple[Point, bool]:
    """Go to the first bound on the way, or clip the step if that is better. True if it all fits."""
    low, high = problem.bounds or (-np.inf, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        limits = np.where(step > 0, high, low)
        shares = np.where(step == 0, np.inf, (limits - point.x) / step)
    clipped = assess(problem, problem.clip(point.x + step))
    if (share := float(shares.min())) >= 1:
        return clipped, True
    stopped = problem.clip(np.where(shares <= share, limits, point.x + share * step))
    return min(assess(problem, stopped), clipped, key=lambda each: each.objective), False


def _columns(problem: Subproblem, free: Array) -> Matrix:
    """These columns of A with the damping, as a copy if that fits."""
    A, damp, norms = problem.A, problem.damp, problem.A.column_norms[free]
    if A.has_entries and (size := A.bytes_of_a_copy) <= problem.goal.memory:
        return Matrix(A.source[:, free], damp=damp, unit=A.unit, pause=A.pause, nbytes=size)

    def apply(part: Array) -> Array:
        x = np.zeros(problem.d)
        x[free] = part.ravel()
        return A.apply(x)

    shape = A.shape[0], len(free)
    operator = LinearOperator(shape, apply, lambda y: A.adjoint(y)[free], dtype=float)
    return Matrix(operator, damp=damp, column_norms=norms)
