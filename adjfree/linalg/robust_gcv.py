"""The score of robust generalised cross-validation. `convex.cross_validation` explains it."""

import math

MOST_CAUTION = 4.0  # less lets severely ill-posed problems fit noise, more blurs them
_CAUTION_PER_DECADE = 2.0  # of the squared growth: the most, once noise grows ten times as much
_PRICE_OF_SIZE = 3.0  # a tenfold x must remove as much residual as 14 data's worth of noise


def caution(growth: float) -> float:
    """`growth` is the square of how much more x amplifies the noise than it does the data."""
    return min(_CAUTION_PER_DECADE * math.log10(max(growth, 1.0)), MOST_CAUTION)


def score(m: int, residual_per_freedom: float, cautious_fit: float, size: float) -> float:
    """From ‖r‖/(m − tr H), the caution times ‖H‖²_F, and ‖x‖ over the least that could fit b."""
    price: float = size ** (2 * _PRICE_OF_SIZE / m)
    return m * residual_per_freedom**2 * (1 + cautious_fit / m) * price
