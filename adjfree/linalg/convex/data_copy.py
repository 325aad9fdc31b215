"""The copy of the residual that carries a loss in ADMM (Figueiredo and Bioucas-Dias, 2010)."""

import numpy as np

from adjfree.linalg.arrays import Array
from adjfree.linalg.convex.loss_problem import LossProblem
from adjfree.linalg.convex.optimality import Point


class DataCopy:
    """v stands for r = b − A x, and x is fitted to ½ τ ‖r − v + p‖² in place of the loss.

    All data have the same penalty parameter τ, so the step for x is as easy as without a loss.
    τ p is the multiplier, and equals the slopes of the loss at v.
    """

    def __init__(self, problem: LossProblem, start: Point) -> None:
        self.problem, self.r, self.v = problem, start.residual.copy(), start.residual
        self.tau, self._lags = self._balanced(), False
        slopes = problem.loss.slopes(problem.data(self.v)) if start.slopes is None else start.slopes
        self.p = problem.rows(slopes) / self.tau

    @property
    def tension(self) -> Array:
        """What takes the place of the residual in the gradient."""
        return np.asarray(self.tau * (self.r - self.v + self.p))

    def move(self, relaxation: float) -> None:
        problem, target = self.problem, self.v + relaxation * (self.r - self.v) + self.p
        moved = problem.loss.proximal(problem.data(target), self.tau, problem.data(self.v))
        self.v = problem.rows(moved)
        self.p = target - self.v

    def retune(self, most: float) -> None:
        """Raise τ while the gap of the loss is what keeps x from its goal."""
        factor = most if self._lags else min(max(self._balanced() / self.tau, 1 / most), most)
        self.tau *= factor
        self.p /= factor

    def assess(self, x: Array, dual: Array | None) -> Point:
        """`problem` also gets the multipliers that vouch for x."""
        problem = self.problem
        slopes = problem.data(self.tau * self.p)
        point = problem.with_residual(Point(x, dual, slopes=slopes))
        loss = problem.loss.with_slopes(problem.data(point.residual), slopes)
        self.problem = problem.with_loss(loss)
        near = self.problem.parabolas(point)
        self._lags = near.lags
        return near.point

    def _balanced(self) -> float:
        return self.problem.loss.typical_curvature(self.problem.data(self.v))
