"""What every method of `minimise` is given: the objective on a matrix, and how far to go."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.matrix import Matrix

ROUGH_GTOL = 1e-4  # leaves the residual right to about three digits, enough to compare strengths
ROUGH_STEPS = 400  # several times what a trial takes that starts from its neighbour


@dataclass(frozen=True)
class Goal:
    """How accurate a solution must be, and what it may cost.

    Attributes
    ----------
    gtol
        The largest cosine between the residual and a column that satisfies the caller.
    memory
        Bytes for factors and work space. A few vectors are needed in any case.
    precision
        The relative error of a column of A. It decides the rank.
    level
        A residual norm that satisfies the caller. Iterations offer their x once they are there.
    noise
        If positive, the residual norm to land on, taking the large singular values first.
    excuses_rounding
        Whether the gradient that the error of A x explains is not held against an x.
    best_fit
        Whether a small gradient is not enough for bounds alone, as it overlooks nearly parallel
        columns. Least squares on the free unknowns must then confirm it.
    steps
        A limit on the iterations. It marks a solve that only informs a choice.
    seconds_left
        No factorisation is begun that would outlast it. Ending the run is left to `Matrix.pause`.
    """

    gtol: float
    memory: float
    precision: float = 0.0
    level: float = 0.0
    noise: float = 0.0
    excuses_rounding: bool = False
    best_fit: bool = False
    steps: float = math.inf
    seconds_left: Callable[[], float] = lambda: math.inf

    @property
    def is_trial(self) -> bool:
        return math.isfinite(self.steps)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Minimise F(x) = ‖A x − b‖² + damp²‖x‖² + strength·R(x) + 2⟨linear_term, x⟩ within the bounds.

    Plain least squares has only A and b. Its damping and its penalty are rows of A, and
    `weaker_gain` is as for `minimise`.

    Every other subproblem is real. R(x) is ‖L x‖² if `parts` is 0. Otherwise L x is cut into so
    many equal parts, and R sums the lengths of the vectors that take one entry from each.
    `shrinks_x` says that L is the identity. `spectra` holds the diagonals of AᵀA and LᵀL in the
    cosine basis.
    """

    A: Matrix
    b: Array
    goal: Goal
    weaker_gain: float = 0.0
    damp: float = 0.0
    L: Matrix | None = None
    parts: int = 0
    strength: float = 0.0
    bounds: tuple[Array, Array] | None = None
    linear_term: Array | None = None
    shrinks_x: bool = False
    spectra: Callable[[], tuple[Array, Array]] | None = None

    @property
    def d(self) -> int:
        return self.A.shape[1]

    def residual_norm(self, x: Array) -> float:
        return norm(self.b - self.A.apply(x))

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
        return gradient if self.linear_term is None else gradient + self.linear_term
