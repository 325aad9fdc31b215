"""What the methods for least squares give back, and how they allow for rounding."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adjfree.linalg.arrays import Array, divided, epsilon, norm
from adjfree.linalg.stall import Stall
from adjfree.linalg.subproblem import Subproblem

Solve = Callable[[Array], Array]

# Errors of relative size p in the entries lift a zero singular value to about p, at most 2 p.
_RANK_MARGIN = 4.0
_SAME_FIT = 3e-3  # a shorter x may cost this share of the residual, of the 1% that `final` allows
_ALL_ROUNDING = 3.0  # where the fit is exact, residuals of this many rounding errors are all alike
FITTED_SHARE = 0.1  # with this share of r left to fit, ‖r‖ is 0.5% above the least
_UNSEEN = 8.0  # singular values of up to so many roundings escape a test of the gradient
_HIDDEN = 1e-3  # a null vector hides a standard normal part of a random x, rarely less than this
_REFINEMENTS = 8  # each must halve the correction, and most gain three digits or more

NOT_SHORTEST = "This x may not be the shortest of those that fit as well."


class Solution(NamedTuple):
    """An answer to min ‖A x − right‖."""

    x: Array
    resolve: Solve | None = None  # solves for another right side, for iterative refinement
    final: bool = False  # the residual is within 1% of the least that the precision allows
    rank: int | None = None
    condition: float | None = None  # an estimate, for the equilibrated columns that were kept
    remark: str = ""  # for the user, if a rank was cut or x is poorly determined


class Factorisation(NamedTuple):
    """A factorisation that fits in memory. It gives None if the matrix turns out not to suit it."""

    seconds: float  # forecast, on the nominal machine of `clock`
    run: Callable[[], Solution | None]


def cutoff(problem: Subproblem, dtype: np.dtype[Any]) -> float:
    """Singular values of the equilibrated matrix below this are rounding errors.

    They are those of the entries, or of sums of m terms in a factorisation in `dtype`.
    """
    summing = epsilon(dtype) * (_RANK_MARGIN + math.sqrt(problem.A.shape[0]))
    return max(_RANK_MARGIN * problem.goal.precision, summing)


def is_limited_by_rounding(problem: Subproblem, x: Array) -> bool:
    """Whether the rounding errors of A x may be what keeps its residual from being less."""
    error = _UNSEEN * problem.A.rounding(x, problem.goal.precision)
    return error > max(FITTED_SHARE * problem.residual_norm(x), problem.goal.level)


def fits_as_well(problem: Subproblem, x: Array, best: Array) -> bool:
    """Whether x may stand in for `best`, allowing for the rounding errors of A x."""
    A, precision = problem.A, problem.goal.precision
    misfit = math.hypot(problem.residual_norm(x), A.rounding(x, precision))
    error = A.rounding(best, precision)
    least = math.hypot(problem.residual_norm(best), error)
    return misfit <= max((1 + _SAME_FIT) * least, _ALL_ROUNDING * error, problem.goal.level / 2)


def planted(problem: Subproblem) -> Array:
    """One fixed random x in which all columns count alike. A null space hides a part of it."""
    x = np.random.default_rng(0).standard_normal(problem.A.shape[1]) / problem.A.scales
    return np.asarray(x, problem.A.dtype)


def is_recovered(problem: Subproblem, found: Array) -> bool:
    """Whether solving for A · planted has shown that the solution is unique."""
    hidden = planted(problem)
    rounding = _RANK_MARGIN * problem.goal.precision * problem.A.rounding(hidden, 1.0)
    return problem.A.rounding(found - hidden, 1.0) <= max(_HIDDEN, rounding)


def refined(problem: Subproblem, solve: Solve) -> Solve:
    """`solve` with iterative refinement, x += solve(right − A x), for a right side of any size.

    Björck, Numerical Methods for Least Squares Problems (1996), section 2.9.
    """
    A = problem.A

    def resolve(right: Array) -> Array:
        size = norm(right) or 1.0
        right = divided(right, size)
        x = solve(right).astype(A.dtype, copy=False)
        stall = Stall(record=A.rounding(x, 1.0))
        settled = _RANK_MARGIN * epsilon(A.dtype) * stall.record
        for _ in range(_REFINEMENTS):
            step = solve(right - A.apply(x))
            if not stall.has_fallen(length := A.rounding(step, 1.0)):
                break
            x += step
            if length <= settled:
                break
        return np.asarray(x * size)

    return resolve


def remark(problem: Subproblem, condition: float | None, rank: int | None = None) -> str:
    """What a user should know of a solution with these figures."""
    sentences, columns = [], problem.A.shape[1]
    if rank is not None and rank < min(problem.A.shape):
        sentences.append(
            f"At a precision of {problem.goal.precision:.0e}, A has rank {rank:,} for {columns:,} "
            "unknowns, so other x fit as well."
        )
    if (
        condition is not None and condition**2 * problem.goal.precision > 1
    ):  # half the digits are lost
        sentences.append(
            f"With its columns scaled alike, A has a condition number of about {condition:.0e}"
            ", so x is poorly determined."
        )
    return " ".join(sentences)


def precisions(dtype: np.dtype[Any]) -> list[np.dtype[Any]]:
    """The types to factorise in, best first: double, and the matrix's own to save memory."""
    return list(dict.fromkeys([np.promote_types(dtype, np.float64), dtype]))
