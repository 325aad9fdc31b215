"""The built-in stop criteria."""

from adjfree.stops.accuracy import Discrepancy, Residual, Stationarity
from adjfree.stops.budgets import MaxEvaluations, MaxIterations, MaxSeconds

__all__ = [
    "Discrepancy",
    "MaxEvaluations",
    "MaxIterations",
    "MaxSeconds",
    "Residual",
    "Stationarity",
]
