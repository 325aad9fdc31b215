"""How far a point is from solving a subproblem with bounds or a penalty."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.convex.grid_differences import GridDifferences
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.norms import OVERESTIMATE
from adjfree.linalg.subproblem import Subproblem

# The gap bounds the excess of the objective, but only of a point whose gradient vanishes; the
# usual tolerance of 1e-6 allows it half of the fourth digit, and leaves the rest to the gradient.
GAP_PER_TOLERANCE = 50.0
_LEAST_ROUNDING = 1e-9  # of the residual; less explains nothing that a tolerance could notice
_MOST_ROUNDING = 0.01  # of the residual; more would excuse a gradient that matters


@dataclass(frozen=True, eq=False)
class Point:
    """An x within the bounds, and what is known of it.

    `dual` is the y that vouches for x, and `residual` is b − A x. `penalty` is strength·R(x), and
    `gap` is the part of it that y does not account for. ADMM leaves its `penalty_parameters`, and
    `slopes` that vouch for x under a loss. The interior-point method leaves its `inverse_hessian`.
    """

    x: Array
    dual: Array | None = None
    residual: Array = field(default_factory=lambda: np.empty(0))
    objective: float = math.inf
    optimality: float = math.inf
    penalty: float = 0.0
    gap: float = 0.0
    penalty_parameters: tuple[float, float] | None = None
    slopes: Array | None = None
    inverse_hessian: Callable[[Array], Array] | None = None

    @property
    def slack(self) -> float:
        """The part of the optimality that is due to the gap."""
        return self.gap / self.objective / GAP_PER_TOLERANCE if self.gap else 0.0


def assess(
    problem: Subproblem,
    x: Array,
    dual: Array | None = None,
    residual: Array | None = None,
    gradient: Array | None = None,
) -> Point:
    """x with its objective and optimality. The last two arguments save their products.

    Half the gradient is g = Aᵀ(A x − b) + damp² x + Lᵀy, where y is strength·L x for a
    quadratic R, and else the `dual`, whose vectors are no longer than strength/2. The
    optimality is the largest cosine between the residual and a column, counting the rows of
    the damping and the penalty, and only as far as the bounds let that unknown move. If R is
    not quadratic, the duality gap of x and y must be small as well.
    """
    if problem.L is not None and problem.parts and dual is None:
        dual = np.zeros(problem.L.shape[0])
    penalty, gap, pull = _penalty_terms(problem, x, dual)
    residual = problem.b - problem.A.apply(x) if residual is None else residual
    pull = pull + (problem.data_gradient(x, residual) if gradient is None else gradient)
    size = math.hypot(norm(residual), problem.damp * norm(x))
    columns = _column_norms(problem, size)
    if not (objective := size**2 + penalty):
        return Point(x, dual, residual, 0.0, 0.0)
    size = size if problem.parts else math.sqrt(objective)
    pull = _unblocked(problem, x, pull, columns)
    rounding = problem.goal.precision * norm(problem.b) if problem.goal.excuses_rounding else 0.0
    if _LEAST_ROUNDING * size < rounding <= _MOST_ROUNDING * size:
        pull = np.sign(pull) * np.maximum(np.abs(pull) - rounding * columns, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = float(np.max(np.abs(pull) / (columns * size), where=pull != 0, initial=0.0))
    # The gap is that of the problem with `pull` as a further linear term; this is the change.
    change = 2 * abs(float(pull @ x)) if problem.parts else 0.0
    optimality = max(cosine, (gap + change) / objective / GAP_PER_TOLERANCE)
    return Point(x, dual, residual, objective, optimality, penalty, gap)


def _penalty_terms(problem: Subproblem, x: Array, dual: Array | None) -> tuple[float, float, Any]:
    """strength·R(x), the duality gap, and Lᵀy."""
    if (L := problem.L) is None:
        return 0.0, 0.0, 0.0
    z = L.apply(x)
    if dual is None or not problem.parts:
        return problem.strength * float(z @ z), 0.0, problem.strength * L.adjoint(z)
    penalty = problem.strength * float(problem.lengths(z).sum())
    return penalty, abs(penalty - 2 * float(dual @ z)), L.adjoint(dual)


def _column_norms(problem: Subproblem, size: float) -> Array:
    """With the rows of the damping and the penalty, for a residual of this size."""
    columns = _least_norms(problem.A)
    columns = np.hypot(columns, problem.damp) if problem.damp else columns
    if problem.L is None:
        return columns
    if problem.parts:
        return _with_unseen(problem, columns, size)
    return np.asarray(np.sqrt(columns**2 + problem.strength * _least_norms(problem.L) ** 2))


def _unblocked(problem: Subproblem, x: Array, gradient: Array, columns: Array) -> Array:
    """The gradient, cut to the part that a step of each unknown alone could remove."""
    if problem.bounds is None:
        return gradient
    low, high = problem.bounds
    squares = np.maximum(columns**2, np.finfo(float).tiny)
    cut: Array = np.maximum(gradient, (x - high) * squares)
    np.minimum(cut, (x - low) * squares, out=cut)
    return cut


def _with_unseen(problem: Subproblem, columns: Array, size: float) -> Array:
    """Column norms by which to judge also the unknowns that only the penalty holds.

    The rows of L count as if their residual were y at its longest, but never for more than
    the average column of A, or a great strength would excuse any gradient.
    """
    assert problem.L is not None
    longest = problem.strength / 2 * math.sqrt(problem.L.shape[0] / problem.parts)
    average = norm(columns) / math.sqrt(len(columns))
    held = _least_norms(problem.L) * (longest / size) if size else math.inf
    return np.maximum(columns, np.minimum(held, average))


def _least_norms(matrix: Matrix) -> Array:
    """Lower bounds on its column norms, as a verdict needs them."""
    are_exact = matrix.has_entries or isinstance(matrix, GridDifferences)
    return matrix.column_norms if are_exact else matrix.column_norms / OVERESTIMATE
