"""A subproblem whose data term is a loss, and the least squares that stand for it near one x."""

import math
from dataclasses import dataclass, replace

import numpy as np

from adjfree.linalg.arrays import ROUNDING_PEAK, Array, norm
from adjfree.linalg.convex.optimality import GAP_PER_TOLERANCE, Point, assess
from adjfree.linalg.convex.scaling import Scaling
from adjfree.linalg.losses.base import Loss
from adjfree.linalg.real_form import joined
from adjfree.linalg.stacked_rows import with_row_scales
from adjfree.linalg.subproblem import Subproblem


@dataclass(frozen=True, eq=False)
class Parabolas:
    """Least squares with the slopes and curvatures of a loss at `point`, and so with its gradient.

    `point` has the residual of the data as they are. `lags` says that its optimality is set not by
    the gradient, but by the loss's own constraints, or by its gap with the point's `slopes`.
    """

    problem: Subproblem
    point: Point
    lags: bool


@dataclass(frozen=True, eq=False)
class LossProblem:
    """`plain` with `loss` in place of ‖A x − b‖².

    The loss takes one number for each datum, in the user's units. `data` and `rows` convert.
    """

    plain: Subproblem
    loss: Loss
    scaling: Scaling

    def data(self, rows: Array) -> Array:
        data = self.scaling.outward_data(rows)
        return joined(data) if len(data) > len(self.loss.b) else data

    def rows(self, data: Array) -> Array:
        is_split = data.dtype.kind == "c" and not self.scaling.is_complex
        return self.scaling.inward_data(data.view(float) if is_split else data)

    def by_row(self, factors: Array) -> Array:
        """One for each datum becomes one for each of its rows."""
        repeat = np.tile if self.scaling.is_complex else np.repeat
        return repeat(factors, len(self.plain.b) // len(factors))

    def with_loss(self, loss: Loss) -> "LossProblem":
        return replace(self, loss=loss)

    def with_residual(self, point: Point) -> Point:
        return replace(point, residual=self.plain.b - self.plain.A.apply(point.x))

    def parabolas(self, at: Point) -> Parabolas:
        """`at` has the residual of `plain`."""
        loss, residual = self.loss, self.data(at.residual)
        slopes = loss.slopes(residual) if at.slopes is None else at.slopes
        problem, rest = self.weighted(at, loss.curvatures(residual), slopes)
        point, unit = assess(problem, at.x, at.dual, rest), self.scaling.b_unit
        stationarity, size = point.optimality, math.sqrt(point.objective)
        gtol, precision = problem.goal.gtol, ROUNDING_PEAK * problem.goal.precision
        if problem.L is None and size <= min(gtol, precision / gtol) * norm(problem.b):
            stationarity = 0.0  # no loss is below zero, and the direction of so little is rounding
        if at.slopes is None:
            lag = loss.violation(residual) / unit / (size or 1.0)
        else:
            lag = (loss.root_of_gap(residual, slopes) / unit / (size or 1.0)) ** 2
            lag /= GAP_PER_TOLERANCE
        optimality = max(stationarity, lag)
        point = replace(point, residual=at.residual, slopes=at.slopes, optimality=optimality)
        return Parabolas(problem, point, lag > stationarity)

    def weighted(self, at: Point, squares: Array, slopes: Array) -> tuple[Subproblem, Array]:
        """Least squares with these squared weights and these slopes at x; and its residual."""
        plain, roots = self.plain, np.sqrt(squares)
        rest = self.rows(np.divide(slopes, roots, where=roots > 0, out=np.zeros_like(slopes)))
        scales = self.by_row(roots)
        A = with_row_scales(plain.A, scales, plain.goal.memory)
        problem = replace(plain, A=A, b=rest + scales * (plain.b - at.residual))
        if (spectra := plain.spectra) is not None:
            mean = squares.mean()
            problem = replace(problem, spectra=lambda: (mean * spectra()[0], spectra()[1]))
        return problem, rest
