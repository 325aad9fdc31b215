"""Bounds, penalties that are not quadratic, and the choice of a strength."""

from adjfree.solvers.penalised.by_passes import finish_by_passes
from adjfree.solvers.penalised.finish import finish_penalised

__all__ = ["finish_by_passes", "finish_penalised"]
