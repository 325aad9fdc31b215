"""Samples under bounds, `tv` or `l1`: perturb the data and the penalty, and solve again.

For a quadratic objective that gives samples of the posterior (Papandreou and Yuille, 2010). For
any other it is an approximation.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.minimise import minimise
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Anchor
from adjfree.linalg.stacking import stacked
from adjfree.linalg.subproblem import Goal
from adjfree.posterior.gaussian import Factor, GaussianProblem

_GTOL = 1e-4  # leaves an error far below the spread of the samples
_PROBED_DATA = 4000  # probes times data; so many fix the degrees of freedom to 2% of m
_MOST_PROBES = 64  # each costs a solve


class Perturbation:
    """`objective` has the bounds, the penalty and its strength, in the units of `problem`.

    `penalty` is a factor of LᵀL, if there is an L.
    """

    def __init__(
        self, problem: GaussianProblem, objective: Objective, penalty: Factor | None, memory: float
    ) -> None:
        self._problem, self._objective, self._penalty = problem, objective, penalty
        self._goal = Goal(_GTOL, memory, precision=problem.precision)
        self._matrix, self._residual = problem.A, problem.residual
        if problem.damp:  # its rows are perturbed as those of the data are
            damping = problem.damp * sparse.eye_array(problem.d, format="csr")
            norms = np.hypot(problem.A.column_norms, problem.damp)
            self._matrix = Matrix(stacked([problem.A.source, damping]), column_norms=norms)
            self._residual = np.concatenate([problem.residual, -problem.damp * problem.x])

    def draw(self, sigma: float, rng: np.random.Generator) -> Array:
        """A solution less x, for noise of this deviation."""
        noise = sigma * rng.standard_normal(self._matrix.shape[0])
        return self._solution(noise, self._centre(sigma, rng)) - self._problem.x

    def fit(self, rng: np.random.Generator) -> tuple[float, float]:
        """The residual norm and the degrees of freedom, by nudging b (Ramani and others, 2008)."""
        problem, (m, d) = self._problem, self._problem.A.shape
        centre, rows = np.zeros(d), self._matrix.shape[0]
        solution = self._solution(np.zeros(rows), centre)
        residual_norm = norm(problem.residual - problem.A.apply(solution - problem.x))
        if not (nudge := residual_norm / math.sqrt(problem.data_count)):
            return 0.0, 0.0
        terms = []
        for _ in range(min(math.ceil(_PROBED_DATA / problem.data_count), _MOST_PROBES)):
            probe = rng.choice([-1.0, 1.0], m)
            moved = self._solution(np.pad(nudge * probe, (0, rows - m)), centre) - solution
            terms.append(probe @ problem.A.apply(moved) / nudge)
        return residual_norm, float(np.mean(terms))

    def _centre(self, sigma: float, rng: np.random.Generator) -> Array:
        """A z whose L z is as near as can be to a draw from the density exp(−strength·R / 2σ²)."""
        objective = self._objective
        if self._penalty is None or not objective.strength:
            return np.zeros(self._problem.d)
        L = self._penalty.problem.A
        rows = rng.standard_normal(L.shape[0])
        if objective.quadratic:
            rows *= sigma / math.sqrt(objective.strength)
        else:
            vectors = rows.reshape(len(objective.operators), -1)
            lengths = rng.gamma(len(vectors), 2 * sigma**2 / objective.strength, vectors.shape[1])
            vectors *= lengths / np.linalg.norm(vectors, axis=0)
        return self._penalty.solve(L.adjoint(rows))

    def _solution(self, noise: Array, centre: Array) -> Array:
        """With this noise added to the data, and R(y − centre) for the penalty."""
        objective, x = self._objective, self._problem.x
        if (bounds := objective.bounds) is not None:
            objective = replace(objective, bounds=(bounds[0] - centre, bounds[1] - centre))
        # x is the better start for y − centre, since the penalty of x − centre is large.
        start = x if objective.bounds is None else np.clip(x, *objective.bounds)
        residual = self._residual + noise - self._matrix.apply(start + centre - x)
        (last,) = deque(minimise(objective, self._matrix, Anchor(start, residual), self._goal), 1)
        return np.asarray(last.x + centre)


def scaled_objective(
    objective: Objective, problem: GaussianProblem, x_unit: float, strength: float
) -> Objective:
    """The bounds and the penalty for the real unknowns of `problem`, with this strength."""
    bounds = objective.bounds and (objective.bounds[0] / x_unit, objective.bounds[1] / x_unit)
    plain = Objective(problem.residual, problem.grid, bounds=bounds)
    if (L := problem.L) is None:
        return plain
    operators: tuple[object, ...] = (L.source,)
    if not objective.quadratic:
        # One operator for each entry of the vectors whose lengths are summed.
        parts = L.shape[0] // objective.operators[0].shape[0]
        picks = np.split(np.arange(L.shape[0]), parts)
        identity = sparse.eye_array(L.shape[0], format="csr")
        as_map = (lambda rows: rows) if L.is_sparse else aslinearoperator
        operators = tuple(as_map(identity[each]) @ L.source for each in picks)
    return replace(plain, operators=operators, quadratic=objective.quadratic, strength=strength)
