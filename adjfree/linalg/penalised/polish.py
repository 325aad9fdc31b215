"""A second opinion on a solution within bounds, from the entries of A."""

import numpy as np

from adjfree.linalg.arrays import norm
from adjfree.linalg.known import KnownMatrix
from adjfree.linalg.least_squares import solutions
from adjfree.linalg.penalised.problem import Point, Problem

_ROUNDS = 20  # each fixes an unknown at a bound, and few are hidden from the gradient
_WORTH_IT = 0.99  # of the objective; a smaller gain does not make the gradient's verdict wrong
_ENTRY_BYTES = 12  # a double and an index


def polished(problem: Problem, point: Point, tolerance: float, memory: int) -> Point:
    """`point`, or a better one from least squares on the unknowns that no bound holds.

    A small gradient overlooks what the difference of nearly parallel columns could fit.
    """
    A, (low, high) = problem.A, problem.bounds or (-np.inf, np.inf)
    if not A.is_explicit or (memory := memory - _ENTRY_BYTES * A.entries) < 0:
        return point
    found = point
    for _ in range(_ROUNDS):
        if not (free := np.flatnonzero((low < found.x) & (found.x < high))).size:
            break
        known = KnownMatrix(A.matrix[:, free], damp=problem.damp * A.unit, pause=A.pause)
        right = np.r_[found.residual, -problem.damp * found.x[free] if problem.damp else []]
        precision, step = problem.rounding / (norm(problem.b) or 1), np.zeros(A.d)
        for solution in solutions(known, right, precision=precision, gtol=tolerance, memory=memory):
            step[free] = solution.x * A.unit
        with np.errstate(divide="ignore", invalid="ignore"):
            walls = np.where(step > 0, high, low)
            shares = np.where(step == 0, np.inf, (walls - found.x) / step)
        share = min(float(shares.min()), 1.0)
        x = problem.clip(np.where(shares <= share, walls, found.x + share * step))
        found = problem.assess(x)
        if share == 1:
            break
    is_as_good = found.objective <= point.objective and found.optimality <= tolerance
    return found if is_as_good or found.objective < _WORTH_IT * point.objective else point
