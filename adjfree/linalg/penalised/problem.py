"""A penalised problem, and how far a point is from solving it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.penalised.terms import Term

# The gap bounds the excess of the objective, but only of a point whose gradient vanishes; the
# usual tolerance of 1e-6 allows it half of the fourth digit, and leaves the rest to the gradient.
_GAP_PER_TOLERANCE = 50.0
_LEAST_ROUNDING = 1e-9  # of the residual; less explains nothing that a tolerance could notice
_MOST_ROUNDING = 0.01  # of the residual; more would excuse a gradient that matters


@dataclass(frozen=True, eq=False)
class Point:
    """An x within the bounds, and what is known of it.

    `dual` is the y that vouches for x, and `residual` is b − A x. `penalty` is strength·R(x), and
    `gap` is the part of it that y does not account for. `stiffness` and `inverse_hessian` are left
    by the methods that have them.
    """

    x: Array
    dual: Array | None = None
    residual: Array = field(default_factory=lambda: np.empty(0))
    objective: float = math.inf
    optimality: float = math.inf
    penalty: float = 0.0
    gap: float = 0.0
    stiffness: tuple[float, float] | None = None
    inverse_hessian: Callable[[Array], Array] | None = None

    @property
    def slack(self) -> float:
        """The part of the optimality that is due to the gap."""
        return self.gap / self.objective / _GAP_PER_TOLERANCE if self.gap else 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise F(x) = ‖A x − b‖² + damp²‖x‖² + strength·R(x) for low ≤ x ≤ high. All is real.

    R(x) is ‖L x‖² if `parts` is 0. Otherwise L x is cut into so many equal parts, and R sums the
    lengths of the vectors that take one entry from each. `tilt` is added to half the gradient: it
    makes up for the error in a model's transpose. `shrinks_x` says that L is the identity.
    `rounding` is the error of A x, and the gradient that it explains is not held against an x.
    """

    A: Term
    b: Array
    damp: float = 0.0
    L: Term | None = None
    parts: int = 0
    strength: float = 0.0
    bounds: tuple[Array, Array] | None = None
    tilt: Array | None = None
    shrinks_x: bool = False
    rounding: float = 0.0

    def clip(self, x: Array) -> Array:
        return (
            x if self.bounds is None else np.minimum(np.maximum(x, self.bounds[0]), self.bounds[1])
        )

    def free(self, x: Array, gradient: Array) -> Array | bool:
        """Where a step against the gradient does not leave the bounds at once."""
        if self.bounds is None:
            return True
        low, high = self.bounds
        return ((x > low) | (gradient < 0)) & ((x < high) | (gradient > 0))

    def lengths(self, z: Array) -> Array:
        """The length of each of the vectors in z = L x."""
        vectors = z.reshape(self.parts, -1)
        lengths: Array = np.sqrt(np.einsum("ki,ki->i", vectors, vectors))
        return lengths

    def shortened(self, z: Array, limit: float) -> Array:
        """z, with each of its vectors cut to at most this length."""
        shares = limit / np.maximum(self.lengths(z), limit)
        return np.ravel(z.reshape(self.parts, -1) * shares)

    def data_gradient(self, x: Array, residual: Array) -> Array:
        """Half the gradient of F without its penalty."""
        gradient = -self.A.adjoint(residual)
        if self.damp:
            gradient += self.damp**2 * x
        return gradient if self.tilt is None else gradient + self.tilt

    def assess(
        self,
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
        residual = self.b - self.A.apply(x) if residual is None else residual
        gradient = self.data_gradient(x, residual) if gradient is None else gradient
        size = math.hypot(norm(residual), self.damp * norm(x))
        columns = np.hypot(self.A.column_norms, self.damp) if self.damp else self.A.column_norms
        penalty = gap = 0.0
        if self.L is not None:
            z = self.L.apply(x)
            if not self.parts:
                gradient = gradient + self.strength * self.L.adjoint(z)
                penalty = self.strength * float(z @ z)
                columns = np.sqrt(columns**2 + self.strength * self.L.column_norms**2)
            else:
                dual = np.zeros_like(z) if dual is None else dual
                gradient = gradient + self.L.adjoint(dual)
                penalty = self.strength * float(self.lengths(z).sum())
                gap = abs(penalty - 2 * float(dual @ z))
                columns = self._with_unseen(columns, size)
        if not (objective := size**2 + penalty):
            return Point(x, dual, residual, 0.0, 0.0)
        size = size if self.parts else math.sqrt(objective)
        pull = self._unblocked(x, gradient, columns)
        if _LEAST_ROUNDING * size < self.rounding <= _MOST_ROUNDING * size:
            pull = np.sign(pull) * np.maximum(np.abs(pull) - self.rounding * columns, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            cosine = float(np.max(np.abs(pull) / (columns * size), where=pull != 0, initial=0.0))
        # The gap is that of the problem whose gradient is tilted by `pull`; this is the change.
        tilted = 2 * abs(float(pull @ x)) if self.parts else 0.0
        optimality = max(cosine, (gap + tilted) / objective / _GAP_PER_TOLERANCE)
        return Point(x, dual, residual, objective, optimality, penalty, gap)

    def _unblocked(self, x: Array, gradient: Array, columns: Array) -> Array:
        """The gradient, cut to the part that a step of each unknown alone could remove."""
        if self.bounds is None:
            return gradient
        low, high = self.bounds
        squares = np.maximum(columns**2, np.finfo(float).tiny)
        return np.clip(gradient, (x - high) * squares, (x - low) * squares)

    def _with_unseen(self, columns: Array, size: float) -> Array:
        """Column norms by which to judge also the unknowns that only the penalty holds.

        The rows of L count as if their residual were y at its longest, but never for more than
        the average column of A, or a great strength would excuse any gradient.
        """
        assert self.L is not None
        longest = self.strength / 2 * math.sqrt(self.L.m / self.parts)
        average = norm(columns) / math.sqrt(len(columns))
        held = self.L.column_norms * (longest / size) if size else math.inf
        return np.maximum(columns, np.minimum(held, average))
