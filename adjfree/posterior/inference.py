"""The course of `uncertainty`: the strength, the noise, and then the spread of x."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from adjfree.core.solved_problem import SolvedProblem
from adjfree.linalg.arrays import Array
from adjfree.linalg.losses.poisson import Poisson
from adjfree.linalg.objective import Objective
from adjfree.posterior.approximation import Approximation
from adjfree.posterior.deviations import Deviation, NormalDeviation, SampledDeviation
from adjfree.posterior.factorisations import nullity_of_prior, trusted_factor
from adjfree.posterior.gaussian import Factor, Factorisation, GaussianProblem
from adjfree.posterior.marginal_likelihood import DataNoise, likeliest_noise, most_likely
from adjfree.posterior.perturbation import Perturbation
from adjfree.posterior.products_only import by_products

_DEAR_FLOPS = 2e11  # some seconds; such a factor is made once, after iterations find its strength
_STEADY, _TRIAL_DRAWS = 0.5, 20  # no mean moves by this share in so many: it is 5 deviations from 0
_CLEARANCE = 5  # deviations; a bound that is further away would not be met in a million samples


@dataclass(frozen=True, eq=False)
class Inference:
    """`strength` is in the user's units."""

    deviation: Deviation
    undetermined: Array
    noise: DataNoise
    strength: float | None


def infer(
    approximation: Approximation,
    solved: SolvedProblem,
    strength: float | None,
    sigma: float | None,
    *,
    rng: np.random.Generator,
    progress: bool,
) -> Inference:
    """`strength` is that of the run. `sigma` is for one row of the problem, or None if unknown."""
    problem, unit = approximation.problem, approximation.strength_unit
    objective, memory = solved.objective, solved.memory
    noise = None if sigma is None else DataNoise(sigma)
    # Under tv or l1 the factor has ‖L x‖² in their place, and only tells what is undetermined.
    start = strength / unit if strength and objective.quadratic else 1.0
    if objective.chooses_strength and objective.quadratic:
        free = nullity_of_prior(problem, memory)
        factor = trusted_factor(problem, memory, partial(_likeliest, problem, start, sigma, free))
        noise, strength = noise or likeliest_noise(factor, free), factor.strength * unit
    else:
        factor = trusted_factor(problem, memory, lambda way: way.at(start))
    assert factor.undetermined is not None
    objective, x_unit = replace(objective, strength=strength), approximation.x_unit
    if objective.is_quadratic and _is_within(objective, factor, x_unit, 0.0):
        if noise is None:
            noise = DataNoise.estimated(factor.residual_norm, problem.data_count - factor.freedom)
        if _is_nearly_square(solved, approximation, factor, noise.sigma, rng):
            normal = NormalDeviation(factor, noise.sigma, rng, progress)
            margin = _CLEARANCE * noise.sigma * np.sqrt(normal.variances)
            if _is_within(objective, factor, x_unit, margin):
                return Inference(normal, factor.undetermined, noise, strength)

    perturbation = Perturbation(approximation, objective, memory)
    if noise is None:
        residual_norm, freedom = perturbation.fit(rng)
        noise = DataNoise.estimated(residual_norm, problem.data_count - freedom)
    sampled = SampledDeviation(partial(perturbation.draw, noise.sigma), problem.d, rng, progress)
    is_free = True if objective.bounds is None else np.less(*objective.bounds)
    return Inference(sampled, factor.undetermined & is_free, noise, strength)


def _likeliest(
    problem: GaussianProblem, start: float, sigma: float | None, free: int, way: Factorisation
) -> Factor:
    if _DEAR_FLOPS < way.flops < math.inf:
        iterative = by_products(problem)
        if iterative.at(start).undetermined is not None:
            return way.at(most_likely(iterative.at, start, sigma, free).strength)
    return most_likely(way.at, start, sigma, free)


def _is_within(objective: Objective, factor: Factor, unit: float, margin: Array | float) -> bool:
    """Whether the minimum without the bounds keeps this far inside them."""
    if objective.bounds is None:
        return True
    (low, high), minimum = objective.bounds, factor.problem.x + factor.step
    return bool(((low <= unit * (minimum - margin)) & (unit * (minimum + margin) <= high)).all())


def _is_nearly_square(
    solved: SolvedProblem,
    approximation: Approximation,
    factor: Factor,
    sigma: float,
    rng: np.random.Generator,
) -> bool:
    """Whether the loss keeps its curvature over the spread of x, as it does for many counts.

    The tangent of a nonlinear map has negative means where the map has none, so solving on it
    again would be the worse approximation.
    """
    if not isinstance(loss := solved.objective.loss, Poisson):
        return loss is None
    if not solved.is_linear:
        return True
    room = _STEADY * loss.weights * loss.means(approximation.residual).clip(0)
    moves = (factor.step + sigma * factor.draw(rng) for _ in range(_TRIAL_DRAWS))
    images = (approximation.A.apply(approximation.x_unit * move) for move in moves)
    return all((np.abs(image) <= room).all() for image in images)
