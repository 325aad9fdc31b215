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
from adjfree.posterior.gaussian import Factor, Factorisation
from adjfree.posterior.marginal_likelihood import most_likely, noise_deviation
from adjfree.posterior.perturbation import Perturbation, scaled_objective
from adjfree.posterior.products_only import by_products

_DEAR_FLOPS = (
    2e11  # some seconds; such a factor is made once, after iterations have found its strength
)
_CLEARANCE = 5  # deviations; a bound that is further away would not be met in a million samples


@dataclass(frozen=True, eq=False)
class Inference:
    """`sigma` is for one row of the problem. `strength` is the user's, for a quadratic penalty."""

    deviation: Deviation
    undetermined: Array
    sigma: float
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
    factor = _factor(approximation, objective, strength, sigma, memory)
    assert factor.undetermined is not None
    if objective.is_quadratic:
        scaled, strength = factor.strength, factor.strength * unit if problem.L else None
    else:  # R is then of the first degree in x
        scaled = (strength or 0.0) / math.sqrt(unit) / approximation.data_unit
    restated = scaled_objective(objective, problem, approximation.x_unit, scaled)

    if objective.is_quadratic and _is_within(restated, factor, 0.0):
        noise = _or_estimated(sigma, factor)
        normal = NormalDeviation(factor, noise, rng, progress)
        if _is_within(restated, factor, _CLEARANCE * noise * np.sqrt(normal.variances)):
            return Inference(normal, factor.undetermined, noise, strength)

    perturbation = Perturbation(problem, restated, penalty_factor(problem, memory), memory)
    if sigma is None:
        residual_norm, freedom = perturbation.fit(rng)
        sigma = noise_deviation(residual_norm, problem.data_count, freedom)
    sampled = SampledDeviation(partial(perturbation.draw, sigma), problem.d, rng, progress)
    is_free = True if restated.bounds is None else np.less(*restated.bounds)
    return Inference(sampled, factor.undetermined & is_free, sigma, strength)


def _factor(
    approximation: Approximation,
    objective: Objective,
    strength: float | None,
    sigma: float | None,
    memory: float,
) -> Factor:
    """Under `tv` or `l1`, it has ‖L x‖² in their place and only tells what is undetermined."""
    problem = approximation.problem
    start = strength / approximation.strength_unit if strength and objective.quadratic else 1.0
    if not (objective.chooses_strength and objective.quadratic):
        return trusted_factor(problem, memory, lambda way: way.at(start))
    free = nullity_of_prior(problem, memory)

    def likeliest(way: Factorisation) -> Factor:
        if _DEAR_FLOPS < way.flops < math.inf:
            iterative = by_products(problem)
            if iterative.at(start).undetermined is not None:
                return way.at(most_likely(iterative.at, start, sigma, free).strength)
        return most_likely(way.at, start, sigma, free)

    return trusted_factor(problem, memory, likeliest)


def _or_estimated(sigma: float | None, factor: Factor) -> float:
    if sigma is not None:
        return sigma
    return noise_deviation(factor.residual_norm, factor.problem.data_count, factor.freedom)


def _is_within(objective: Objective, factor: Factor, margin: Array | float) -> bool:
    """Whether the minimum without the bounds keeps this far inside them."""
    if objective.bounds is None:
        return True
    (low, high), minimum = objective.bounds, factor.problem.x + factor.step
    return bool(((low <= minimum - margin) & (minimum + margin <= high)).all())
