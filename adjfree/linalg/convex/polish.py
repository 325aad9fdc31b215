"""A second opinion on a solution within bounds, from least squares on the free unknowns."""

import dataclasses

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.linalg.arrays import Array
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.least_squares.selection import solutions
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.subproblem import Subproblem

_ROUNDS = 20  # each fixes an unknown at a bound, and few are hidden from the gradient
_WORTH_IT = 0.99  # of the objective; a smaller gain does not make the gradient's verdict wrong


def polished(problem: Subproblem, point: Point) -> tuple[Point, bool]:
    """`point`, or a better one from least squares on the unknowns that no bound holds.

    A small gradient overlooks what the difference of nearly parallel columns could fit. The second
    value says whether the least squares came to an end.
    """
    low, high = problem.bounds or (-np.inf, np.inf)
    found, is_final = point, True
    for _ in range(_ROUNDS):
        if not (free := np.flatnonzero((low < found.x) & (found.x < high))).size:
            break
        columns = _columns(problem, free)
        right = np.r_[found.residual, -problem.damp * found.x[free] if problem.damp else []]
        room = problem.goal.memory - columns.nbytes
        goal = dataclasses.replace(problem.goal, memory=room, level=0.0, noise=0.0)
        step, is_final = np.zeros(problem.d), False
        for solution in solutions(Subproblem(columns, right, goal)):
            step[free], is_final = solution.x, solution.final
        with np.errstate(divide="ignore", invalid="ignore"):
            limits = np.where(step > 0, high, low)
            shares = np.where(step == 0, np.inf, (limits - found.x) / step)
        share = min(float(shares.min()), 1.0)
        x = problem.clip(np.where(shares <= share, limits, found.x + share * step))
        found = assess(problem, x)
        if share == 1 or not is_final:
            break
    else:
        is_final = False
    is_as_good = found.objective <= point.objective and found.optimality <= problem.goal.gtol
    return found if is_as_good or found.objective < _WORTH_IT * point.objective else point, is_final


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
