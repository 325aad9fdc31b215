"""The course of `uncertainty`: the strength, the noise, and then the spread of x."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from adjfree.linalg.arrays import Array
from adjfree.linalg.objective import Objective
from adjfree.posterior.approximation import Approximation
from adjfree.posterior.deviations import Deviation, NormalDeviation, SampledDeviation
from adjfree.posterior.factorisations import nullity_of_prior, penalty_factor, trusted_factor
from adjfree.posterior.gaussian import Factor, Factorisation, GaussianProblem
from adjfree.posterior.marginal_likelihood import DataNoise, likeliest_noise, most_likely
from adjfree.posterior.perturbation import Perturbation, scaled_objective
from adjfree.posterior.products_only import by_products

_DEAR_FLOPS = (
    2e11  # some seconds; such a factor is made once, after iterations have found its strength
)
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
    objective: Objective,
    strength: float | None,
    sigma: float | None,
    *,
    memory: float,
    rng: np.random.Generator,
    progress: bool,
) -> Inference:
    """`strength` is that of the run. `sigma` is for one row of the problem, or None if unknown."""
    problem, unit = approximation.problem, approximation.strength_unit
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
    scaled = factor.strength
    if not objective.is_quadratic:  # R is then of the first degree in x
        scaled = (strength or 0.0) / math.sqrt(unit) / approximation.data_unit
    restated = scaled_objective(objective, problem, approximation.x_unit, scaled)

    if objective.is_quadratic and _is_within(restated, factor, 0.0):
        noise = noise or DataNoise.estimated(
            factor.residual_norm, problem.data_count - factor.freedom
        )
        normal = NormalDeviation(factor, noise.sigma, rng, progress)
        if _is_within(restated, factor, _CLEARANCE * noise.sigma * np.sqrt(normal.variances)):
            return Inference(normal, factor.undetermined, noise, strength)

    perturbation = Perturbation(problem, restated, penalty_factor(problem, memory), memory)
    if noise is None:
        residual_norm, freedom = perturbation.fit(rng)
        noise = DataNoise.estimated(residual_norm, problem.data_count - freedom)
    sampled = SampledDeviation(partial(perturbation.draw, noise.sigma), problem.d, rng, progress)
    is_free = True if restated.bounds is None else np.less(*restated.bounds)
    return Inference(sampled, factor.undetermined & is_free, noise, strength)


def _likeliest(
    problem: GaussianProblem, start: float, sigma: float | None, free: int, way: Factorisation
) -> Factor:
    if _DEAR_FLOPS < way.flops < math.inf:
        iterative = by_products(problem)
        if iterative.at(start).undetermined is not None:
            return way.at(most_likely(iterative.at, start, sigma, free).strength)
    return most_likely(way.at, start, sigma, free)


def _is_within(objective: Objective, factor: Factor, margin: Array | float) -> bool:
    """Whether the minimum without the bounds keeps this far inside them."""
    if objective.bounds is None:
        return True
    (low, high), minimum = objective.bounds, factor.problem.x + factor.step
    return bool(((low <= minimum - margin) & (minimum + margin <= high)).all())
