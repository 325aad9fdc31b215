"""Samples under bounds, `tv`, `l1` or a loss: perturb the data and the penalty, and solve again.

For a quadratic objective that gives samples of the posterior (Papandreou and Yuille, 2010). Any
other is simulated about its fit, which is a parametric bootstrap.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.losses.base import Loss
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.minimise import minimise
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Anchor
from adjfree.linalg.subproblem import Goal
from adjfree.posterior.approximation import Approximation
from adjfree.posterior.factorisations import prior_factor

_GTOL = 1e-4  # leaves an error far below the spread of the samples
_PROBED_DATA = 4000  # probes times data; so many fix the degrees of freedom to 2% of m
_MOST_PROBES = 64  # each costs a solve
# `tv` and `l1` wipe out small detail, so the simulated truth gets this share of a draw from their
# density. A whole draw is far rougher than what they are used for, and none leaves a bias unseen.
_DETAIL = 1 / 3
_MOST_DETAIL = 2.0  # times what x has kept; a weak penalty has a wide density, but wipes out little


class Perturbation:
    """`objective` has the strength that is to hold. It works in the user's units.

    Its arguments and results are in those of `approximation.problem`, as are all of this package.
    """

    def __init__(self, approximation: Approximation, objective: Objective, memory: float) -> None:
        self._units, problem = approximation, approximation.problem
        self._objective = objective = _on_real_unknowns(objective, approximation)
        self._goal, self._A = Goal(_GTOL, memory, precision=problem.precision), approximation.A
        self._damped = Matrix(
            self._A.source, damp=objective.damp, column_norms=self._A.source_norms
        )
        self._strength = (objective.strength or 0.0) / approximation.strength_unit
        if not objective.is_quadratic:  # R is then of the first degree in x
            self._strength *= math.sqrt(approximation.strength_unit) / approximation.data_unit
        prior = problem if objective.is_quadratic else replace(problem, damp=0.0)
        self._prior = prior_factor(prior, self._strength if objective.is_quadratic else 1.0, memory)
        # The run may have had another strength, or may have ended before its minimum.
        self._x, residual = problem.x * approximation.x_unit, approximation.residual
        self._step = self._solve(residual, 0.0, objective.loss)
        self._x, self._residual = self._x + self._step, residual - self._A.apply(self._step)

    def draw(self, sigma: float, rng: np.random.Generator) -> Array:
        """A solution less the result's x, for noise of this deviation."""
        units, objective, loss = self._units, self._objective, self._objective.loss
        noise = sigma * units.data_unit * self._on_data(rng.standard_normal(len(self._residual)))
        centre = self._centre(sigma, rng) * units.x_unit
        if loss is not None:
            data = objective.by_datum(self._residual), objective.by_datum(noise)
            loss, noise = loss.redrawn(*data, sigma * units.sigma_unit, rng)
            noise = noise.view(float)
        if objective.is_quadratic and loss is None:
            noise += self._residual
        elif objective.is_quadratic:  # the fit has been pulled to the centre once already
            centre += self._x
        return np.asarray((self._step + self._solve(noise, centre, loss)) / units.x_unit)

    def fit(self, rng: np.random.Generator) -> tuple[float, float]:
        """The residual norm and the degrees of freedom, by nudging b (Ramani and others, 2008)."""
        units, problem = self._units, self._units.problem
        residual_norm = norm(problem.residual - problem.A.apply(self._step / units.x_unit))
        if not (nudge := residual_norm / math.sqrt(problem.data_count)):
            return 0.0, 0.0
        terms = []
        for _ in range(min(math.ceil(_PROBED_DATA / problem.data_count), _MOST_PROBES)):
            probe = self._on_data(rng.choice([-1.0, 1.0], len(self._residual)))
            nudged = self._residual + nudge * units.data_unit * probe
            moved = self._solve(nudged, 0.0, self._objective.loss) / units.x_unit
            terms.append(probe @ problem.A.apply(moved) / nudge)
        return residual_norm, float(np.mean(terms))

    def _on_data(self, rows: Array) -> Array:
        weights = self._objective.row_weights(len(rows), float)
        return rows if weights is None else rows * (weights > 0)

    def _centre(self, sigma: float, rng: np.random.Generator) -> Array:
        """A draw from the density exp(−strength·R / 2σ²), or the z whose L z is nearest to one."""
        if self._prior is None:
            return np.zeros(len(self._x))
        if self._objective.is_quadratic:
            return sigma * self._prior.draw(rng)
        L, parts = self._prior.problem.A, len(self._objective.operators)
        vectors = rng.standard_normal(L.shape[0]).reshape(parts, -1)
        kept = np.linalg.norm(L.apply(self._units.problem.x).reshape(parts, -1), axis=0).mean()
        mean = min(_DETAIL * parts * 2 * sigma**2 / self._strength, _MOST_DETAIL * kept or math.inf)
        lengths = rng.gamma(parts, mean / parts, vectors.shape[1])
        vectors *= lengths / np.linalg.norm(vectors, axis=0)
        return self._prior.solve(L.adjoint(vectors.ravel()))

    def _solve(self, residual: Array, centre: Array | float, loss: Loss | None) -> Array:
        """The step from x, for data that leave this residual there, and for R(y − centre)."""
        objective, x = replace(self._objective, loss=loss), self._x - centre
        start = x if objective.is_quadratic else self._x  # x − centre has lost its flat parts
        if (bounds := objective.bounds) is not None:
            bounds = bounds[0] - centre, bounds[1] - centre
            objective, start = replace(objective, bounds=bounds), np.clip(start, *bounds)
        residual = residual - self._A.apply(start - x)
        damped = np.concatenate([residual, -objective.damp * start]) if objective.damp else residual
        (last,) = deque(minimise(objective, self._damped, Anchor(start, damped), self._goal), 1)
        return np.asarray(last.x - x)


def _on_real_unknowns(objective: Objective, approximation: Approximation) -> Objective:
    """With one operator for each entry of the vectors whose lengths are summed."""
    real = replace(objective, x_shape=approximation.problem.grid, operators=(), noise_level=0.0)
    if (L := approximation.L) is None:
        return real
    parts = L.shape[0] // objective.operators[0].shape[0]
    if objective.quadratic and len({each.shape for each in objective.operators}) > 1:
        parts = 1
    identity = sparse.eye_array(L.shape[0], format="csr")
    as_map = (lambda rows: rows) if L.is_sparse else aslinearoperator
    picks = np.split(np.arange(L.shape[0]), parts)
    return replace(real, operators=tuple(as_map(identity[each]) @ L.source for each in picks))
