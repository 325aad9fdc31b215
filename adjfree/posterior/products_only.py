"""What stands in for a factor where none fits: preconditioned conjugate gradients."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.convex.preconditioner import cosine_diagonal, jacobi, preconditioner
from adjfree.linalg.subproblem import Goal, Subproblem
from adjfree.posterior.gaussian import Factor, Factorisation, GaussianProblem

_MOST_STEPS = 3000  # a hundred solves of this length take as long as anyone would wait
_LOOSEST = 1e-5  # the residual of a solve, unless the test vector asks for less
_TIGHTEST = 1e-13  # rounding allows no smaller residual
_RESOLVED = 0.03  # of a vector with an entry near 1 in every direction: none is then missing
_NULL_ENTRY = 1e-6  # an error that is left at the tightest residual belongs to a null vector


def by_products(problem: GaussianProblem) -> Factorisation:
    A, L, grid = problem.A, problem.L, problem.grid
    if L is None:
        inverse = jacobi(A.squares + problem.damp**2)
        return Factorisation(math.inf, 0, lambda strength: ProductsOnly(problem, strength, inverse))
    spectra = cache(lambda: (cosine_diagonal(A, grid), cosine_diagonal(L, grid)))
    whole = Subproblem(A, problem.residual, Goal(0, 0), damp=problem.damp, L=L, spectra=spectra)

    def at(strength: float) -> Factor:
        return ProductsOnly(problem, strength, preconditioner(whole, strength))

    return Factorisation(math.inf, 0, at)


class ProductsOnly(Factor):
    """`inverse` is a cheap approximation of H⁻¹."""

    def __init__(
        self, problem: GaussianProblem, strength: float, inverse: Callable[[Array], Array]
    ) -> None:
        super().__init__(problem, strength)
        shape = problem.d, problem.d
        self._hessian = LinearOperator(shape, self.hessian_product, dtype=float)
        self._inverse = LinearOperator(shape, inverse, dtype=float)
        self._tolerance = _LOOSEST

    def solve(self, vector: Array) -> Array:
        return self._iterate(vector, self._tolerance)[0]

    def variances(self) -> None:
        return None

    @cached_property
    def undetermined(self) -> Array | None:
        """It also sets the tolerance, to one at which a known solution is found in all directions.

        An iteration comes to the least determined directions last, and those hold most variance.
        """
        wanted, found, tolerance = self.test_vector(), None, _LOOSEST
        right, resolving = self.hessian_product(wanted), None
        while True:
            found, has_converged = self._iterate(right, tolerance, found)
            error = np.abs(found - wanted) * self.scales
            if resolving is None and norm(error) <= _RESOLVED:
                resolving = tolerance
            if not has_converged or error.max() <= _NULL_ENTRY or tolerance <= _TIGHTEST:
                break
            tolerance = max(tolerance / 100, _TIGHTEST)
        self._tolerance = resolving or math.sqrt(_LOOSEST * _TIGHTEST)
        if has_converged:
            return np.asarray(error > _NULL_ENTRY)
        return None if resolving is None else np.zeros(self.problem.d, bool)

    def _rank(self) -> float:
        is_singular = self.undetermined is None or self.undetermined.any()
        return self._hat_trace() if is_singular else self.problem.d

    def _iterate(
        self, right: Array, tolerance: float, start: Array | None = None
    ) -> tuple[Array, bool]:
        size = norm(right) or 1.0  # the preconditioner may work in single precision
        start = None if start is None else start / size
        options = {"rtol": tolerance, "maxiter": _MOST_STEPS, "M": self._inverse}
        solution, unfinished = cg(self._hessian, right / size, start, **options)
        return solution * size, not unfinished
