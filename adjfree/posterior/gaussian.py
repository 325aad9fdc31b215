"""A linear problem with Gaussian noise and a Gaussian prior, and what its factors can tell."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.matrix import Matrix

_PROBED_FREEDOM = 4000  # probes times the trace; the trace is then known to 2%
_MOST_PROBES = 16  # each costs a solve
_SEED = 0x5851F42D  # the same result gets the same figures; no user's noise has this seed
_ABOVE_ROUNDING = 100  # times the rounding of a null vector, an entry of it is not zero
_WORST_SOLVE = 1e-3  # a factor whose solves have a larger error gives no trustworthy variance


@dataclass(frozen=True, eq=False)
class GaussianProblem:
    """Minimise ‖A (y − x) − residual‖² + strength‖L y‖² + damp²‖y‖² over y. All is real.

    Attributes
    ----------
    data_count
        The rows of A that stand for a datum, and not for a gap in the data.
    grid
        The shape in which the unknowns are neighbours.
    precision
        The relative error of a column of A.
    """

    A: Matrix
    x: Array
    residual: Array
    data_count: int
    grid: tuple[int, ...]
    precision: float
    L: Matrix | None = None
    damp: float = 0.0

    @property
    def d(self) -> int:
        return self.A.shape[1]

    @property
    def has_prior(self) -> bool:
        return self.L is not None or self.damp > 0

    def prior_product(self, strength: float, y: Array) -> Array:
        """(strength·LᵀL + damp² I) y."""
        damped = self.damp**2 * y
        return damped if self.L is None else damped + strength * self.L.adjoint(self.L.apply(y))

    def prior_alone(self, strength: float) -> "GaussianProblem":
        """The problem whose data are √strength·L y, with the same damping."""
        L = Matrix(sparse.csr_array((1, self.d))) if self.L is None else self.L
        root, rows = math.sqrt(strength), L.shape[0]
        L = Matrix(L.source * root, column_norms=L.column_norms * root)
        x, precision = np.zeros(self.d), float(np.finfo(float).eps)
        return GaussianProblem(L, x, np.zeros(rows), rows, self.grid, precision, damp=self.damp)


class Factor(ABC):
    """An inverse of the Hessian H = AᵀA + strength·LᵀL + damp² I.

    For noise of deviation σ, the covariance of the unknowns is σ² H⁻¹. If H is singular, H⁻¹ is a
    generalised inverse, which is right for all that the data determine.
    """

    nullity = 0  # the dimension of the null space of H, as far as it is known

    def __init__(self, problem: GaussianProblem, strength: float) -> None:
        self.problem, self.strength = problem, strength

    @abstractmethod
    def solve(self, vector: Array) -> Array:
        """H⁻¹ vector."""

    @abstractmethod
    def variances(self) -> Array | None:
        """The diagonal of H⁻¹, or None if only samples can tell it."""

    def hessian_product(self, y: Array) -> Array:
        A = self.problem.A
        return A.adjoint(A.apply(y)) + self.problem.prior_product(self.strength, y)

    def draw(self, rng: np.random.Generator) -> Array:
        """A normal vector of covariance H⁻¹: the response to standard noise in every row."""
        problem = self.problem
        pull = problem.A.adjoint(rng.standard_normal(problem.A.shape[0]))
        if (L := problem.L) is not None:
            pull += math.sqrt(self.strength) * L.adjoint(rng.standard_normal(L.shape[0]))
        if problem.damp:
            pull += problem.damp * rng.standard_normal(problem.d)
        return self.solve(pull)

    @cached_property
    def scales(self) -> Array:
        """The roots of the diagonal of H, with 1 in place of 0."""
        problem = self.problem
        lengths = np.hypot(problem.A.column_norms, problem.damp)
        if problem.L is not None:
            lengths = np.hypot(lengths, math.sqrt(self.strength) * problem.L.column_norms)
        return np.where(lengths > 0, lengths, 1.0)

    @cached_property
    def step(self) -> Array:
        """From the problem's x to the minimum."""
        problem = self.problem
        pull = problem.A.adjoint(problem.residual)
        return self.solve(pull - problem.prior_product(self.strength, problem.x))

    @cached_property
    def residual_norm(self) -> float:
        """At the minimum."""
        return norm(self.problem.residual - self.problem.A.apply(self.step))

    @cached_property
    def freedom(self) -> float:
        """The trace of the hat matrix A H⁻¹ Aᵀ: how many numbers the data determine."""
        return self._hat_trace() if self.problem.has_prior else self._rank()

    @cached_property
    def undetermined(self) -> Array | None:
        """Which unknowns a null vector of H moves. None if H is too ill-conditioned to tell.

        I − H⁻¹H projects onto the null space. What a second projection changes is rounding.
        """
        once = self.test_vector() - self.solve(self.hessian_product(self.test_vector()))
        twice = once - self.solve(self.hessian_product(once))
        rounding = np.abs((twice - once) * self.scales).max() + np.finfo(float).eps
        if not rounding <= _WORST_SOLVE:
            return None
        return np.asarray(np.abs(twice * self.scales) > _ABOVE_ROUNDING * rounding)

    def test_vector(self) -> Array:
        """Always the same random vector, in which each unknown has an effect of about 1."""
        return np.random.default_rng(_SEED).standard_normal(self.problem.d) / self.scales

    def _rank(self) -> float:
        return self.problem.d - self.nullity

    def _hat_trace(self) -> float:
        """By Hutchinson's estimator, whose variance is at most twice the trace."""
        A, rng = self.problem.A, np.random.default_rng(_SEED)
        terms: list[float] = []
        while len(terms) < _MOST_PROBES and sum(terms) < _PROBED_FREEDOM:
            pull = A.adjoint(rng.choice([-1.0, 1.0], A.shape[0]))
            terms.append(float(pull @ self.solve(pull)))
        return float(np.mean(terms))


class Factorisation(NamedTuple):
    """One way to make a `Factor` for any strength, and what one costs with its variances."""

    flops: float
    nbytes: float
    at: Callable[[float], Factor]
