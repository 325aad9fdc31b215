"""Records the course of a run at geometrically spaced iterations."""

import math

import numpy as np

from adjfree.core.result import History
from adjfree.linalg.arrays import Array, norm

_SPACING = 1.03  # about 400 points for a million iterations


class Recorder:
    def __init__(self, truth: Array | None) -> None:
        self.truth = truth
        self.points: list[list[float]] = []

    @property
    def due(self) -> int:
        """The next iteration to record."""
        return int(self.points[-1][0] * _SPACING) + 1 if self.points else 0

    def add(
        self, iteration: int, evaluations: int, seconds: float, residual: float, x: Array | None
    ) -> None:
        """`x` is needed only with a truth."""
        error = math.nan if self.truth is None or x is None else norm(x - self.truth)
        if self.points and self.points[-1][0] == iteration:
            self.points.pop()
        self.points.append([iteration, evaluations, seconds, residual, error])

    def history(self) -> History:
        iterations, evaluations, seconds, residuals, errors = np.array(self.points).T
        return History(
            iterations.astype(int),
            evaluations.astype(int),
            seconds,
            residuals,
            None if self.truth is None else errors,
        )
