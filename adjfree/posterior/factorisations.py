"""Which factor serves a problem."""

from collections.abc import Callable

import numpy as np

from adjfree.core.errors import InputError
from adjfree.posterior.few_data import by_few_data
from adjfree.posterior.gaussian import Factor, Factorisation, GaussianProblem
from adjfree.posterior.normal_equations import by_normal_equations
from adjfree.posterior.products_only import by_products
from adjfree.posterior.singular_values import by_singular_values

_INSTANT_FLOPS = 1e9  # below this, the surest method is not worth avoiding
_MOST_FLOPS = 2e12  # about a minute, with no progress to show; sampling is quicker from there


def factorisations(problem: GaussianProblem, memory: float) -> list[Factorisation]:
    """Those that fit the memory and end in reasonable time, the cheapest first."""
    surest = by_singular_values(problem)
    if surest.flops <= _INSTANT_FLOPS:
        return [surest]
    ways = filter(None, [by_normal_equations(problem), by_few_data(problem), surest])
    fitting = [way for way in ways if way.nbytes <= memory and way.flops <= _MOST_FLOPS]
    return sorted(fitting, key=lambda way: way.flops)


def trusted_factor(
    problem: GaussianProblem, memory: float, make: Callable[[Factorisation], Factor]
) -> Factor:
    """`make(way)` for the cheapest way whose factor knows which unknowns are undetermined.

    The normal equations square the condition, and so take a poorly determined unknown for an
    undetermined one. Where they find any, singular values have the last word if they fit.
    """
    doubtful = None
    for way in factorisations(problem, memory):
        try:
            factor = make(way)
        except np.linalg.LinAlgError:
            continue
        if factor.undetermined is None:
            continue
        if factor.nullity <= _empty_columns(problem):
            return factor
        doubtful = factor
    factor = doubtful or make(by_products(problem))
    if factor.undetermined is None:
        raise InputError(
            "the problem is too ill-conditioned for error bars at its size: the data hardly "
            "determine x. Solve again with a penalty= or a stronger one, or with more memory="
        )
    return factor


def prior_factor(problem: GaussianProblem, strength: float, memory: float) -> Factor | None:
    """The cheapest of strength·LᵀL + damp² I, or None if there is neither."""
    if not problem.has_prior:
        return None
    alone = problem.prior_alone(strength)
    return [*factorisations(alone, memory), by_products(alone)][0].at(0.0)


def nullity_of_prior(problem: GaussianProblem, memory: float) -> int:
    """In how many directions the penalty and the damping leave x free, as far as a factor tells."""
    factor = None if problem.damp else prior_factor(problem, 1.0, memory)
    return 0 if factor is None else factor.nullity


def _empty_columns(problem: GaussianProblem) -> int:
    is_empty = problem.A.column_norms == 0
    if problem.L is not None:
        is_empty &= problem.L.column_norms == 0
    return int(is_empty.sum())
