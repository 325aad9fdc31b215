"""The strength at which a quadratic penalty describes the spread of x, and the noise with it."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from adjfree.core.errors import InputError
from adjfree.posterior.gaussian import Factor

_CLOSE = 0.03  # in the logarithm of the strength; a deviation then moves by 1.5% at most
_LONGEST_STEP = math.log(100)
_MOST_STEPS = 20


class DataNoise(NamedTuple):
    """The deviation of one row, and from how many degrees of freedom it was estimated."""

    sigma: float
    freedom: float = math.inf

    @classmethod
    def estimated(cls, residual_norm: float, freedom: float) -> "DataNoise":
        if freedom < 0.5:
            raise InputError(
                "the fit uses up all the data, so the residual says nothing about the noise; pass "
                "sigma=, the deviation of one weighted datum"
            )
        return cls(residual_norm / math.sqrt(freedom), freedom)


def likeliest_noise(factor: Factor, free: int) -> DataNoise:
    """For the factor that `most_likely` has found, from the misfit and the penalty together.

    At a maximum of the likelihood that is ‖r‖ / √(m − p). If the noise cannot be told from 0, there
    is no maximum, and only this estimate gives the penalty the spread that the data show.
    """
    root = math.hypot(factor.residual_norm, math.sqrt(_penalty(factor)))
    return DataNoise.estimated(root, factor.problem.data_count - _fixed_by_data(factor, free) - 1)


def most_likely(
    factor_at: Callable[[float], Factor], start: float, sigma: float | None, free: int
) -> Factor:
    """The factor at the strength that makes the data most likely. It is sought from `start`.

    At that strength, the penalty is σ² for each degree of freedom that it shares with the data
    (MacKay, Bayesian interpolation, 1992). It shares none in the `free` directions that it leaves
    alone. One more is taken off, which is a flat prior on the spread of x: it keeps that spread
    from collapsing to 0 where the data say little.
    """
    at = lru_cache(1)(lambda place: factor_at(math.exp(place)))

    def wanted_rise(place: float) -> float:
        """The logarithm of the factor by which MacKay's iteration would raise the strength."""
        factor = at(place)
        left = factor.problem.data_count - factor.freedom
        if sigma is None and left < 1:  # the noise cannot be told from 0 any more
            return _LONGEST_STEP
        variance = factor.residual_norm**2 / left if sigma is None else sigma**2
        expected = (factor.freedom - _fixed_by_data(factor, free)) * variance
        if not expected > 0:
            return -_LONGEST_STEP if variance else 0.0
        return math.log(expected / (_penalty(factor) + variance))

    return at(_root(wanted_rise, math.log(start)))


def _penalty(factor: Factor) -> float:
    """At the minimum, with the damping."""
    solution = factor.problem.x + factor.step
    return max(float(solution @ factor.problem.prior_product(factor.strength, solution)), 0.0)


def _fixed_by_data(factor: Factor, free: int) -> int:
    """Of the directions that the penalty leaves free."""
    return max(free - factor.nullity, 0)


def _root(function: Callable[[float], float], place: float) -> float:
    """Of a function that falls with a slope of about 1 or less, by safeguarded secant steps."""
    low, high, value, slope = -math.inf, math.inf, function(place), 1.0
    for _ in range(_MOST_STEPS):
        low, high = (place, high) if value > 0 else (low, place)
        step = max(min(value / slope, _LONGEST_STEP), -_LONGEST_STEP)
        if not low < place + step < high and value and math.isfinite(high - low):
            step = (low + high) / 2 - place
        if abs(step) <= _CLOSE and (slope != 1 or abs(step) <= _CLOSE**2):
            break
        place, last = place + step, value
        value = function(place)
        secant = (last - value) / step
        slope = secant if secant > 0 else slope / 4
    return place
