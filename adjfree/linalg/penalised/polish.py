"""A second opinion on a solution within bounds, from least squares on the free unknowns."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.known import KnownMatrix
from adjfree.linalg.least_squares import solutions
from adjfree.linalg.penalised.problem import Point, Problem

_ROUNDS = 20  # each fixes an unknown at a bound, and few are hidden from the gradient
_WORTH_IT = 0.99  # of the objective; a smaller gain does not make the gradient's verdict wrong
_ENTRY_BYTES = 12  # a double and an index


def polished(problem: Problem, point: Point, tolerance: float, memory: int) -> tuple[Point, bool]:
    """`point`, or a better one from least squares on the unknowns that no bound holds.

    A small gradient overlooks what the difference of nearly parallel columns could fit. The second
    value says whether the least squares came to an end.
    """
    A, (low, high) = problem.A, problem.bounds or (-np.inf, np.inf)
    found, is_final = point, True
    for _ in range(_ROUNDS):
        if not (free := np.flatnonzero((low < found.x) & (found.x < high))).size:
            break
        known = _columns(problem, free, memory)
        right = np.r_[found.residual, -problem.damp * found.x[free] if problem.damp else []]
        precision, step = problem.rounding / (norm(problem.b) or 1), np.zeros(A.d)
        room, is_final = memory - known.nbytes, False
        for solution in solutions(known, right, precision=precision, gtol=tolerance, memory=room):
            step[free], is_final = solution.x * A.unit, solution.final
        with np.errstate(divide="ignore", invalid="ignore"):
            walls = np.where(step > 0, high, low)
            shares = np.where(step == 0, np.inf, (walls - found.x) / step)
        share = min(float(shares.min()), 1.0)
        x = problem.clip(np.where(shares <= share, walls, found.x + share * step))
        found = problem.assess(x)
        if share == 1 or not is_final:
            break
    else:
        is_final = False
    is_as_good = found.objective <= point.objective and found.optimality <= tolerance
    return found if is_as_good or found.objective < _WORTH_IT * point.objective else point, is_final


def _columns(problem: Problem, free: Array, memory: int) -> KnownMatrix:
    """These columns of A's own matrix, as a copy if that fits."""
    A, damp, size = problem.A, problem.damp * problem.A.unit, _ENTRY_BYTES * problem.A.entries
    if A.is_explicit and size <= memory:
        return KnownMatrix(A.matrix[:, free], damp=damp, pause=A.pause, nbytes=size)

    def apply(part: Array) -> Array:
        x = np.zeros(A.d)
        x[free] = part.ravel()
        return A.apply(x) * A.unit

    operator = LinearOperator(
        (A.m, len(free)), apply, lambda y: A.adjoint(y)[free] * A.unit, dtype=float
    )
    return KnownMatrix(operator, damp=damp, column_norms=np.sqrt(A.squares[free]) * A.unit)
