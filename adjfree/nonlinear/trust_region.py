"""How far the Jacobian is trusted, and the damping that keeps a step within that."""

import math
from collections.abc import Callable

from adjfree.nonlinear.linearisation import Step
from adjfree.nonlinear.trial import Trial

# Shares of the predicted gain: below the first the region shrinks, and above the second it grows.
POOR, GOOD = 0.25, 0.75
_SHORTEST, _LONGEST = 0.7, 1.1  # of the radius; a nearer step is not worth another solve
_MOST_SOLVES = 12
_LEAST_FALL = 1e-16  # of the objective; a smaller one is rounding
_SAFE, _MOST_GROWTH = 0.05, 100.0  # a nonlinearity that spoils no step; a factor on the radius


class TrustRegion:
    """A ball about x, in which each unknown is measured by its size (Moré, 1978)."""

    def __init__(self, radius: float) -> None:
        self.radius, self._first = radius, radius
        self._damping = 0.0
        self._has_shrunk = False

    def reset(self) -> None:
        """Forget the failures of a Jacobian that has been replaced by a more precise one."""
        self.radius = max(self.radius, self._first)

    def restrict(self, whole: Step, damped: Callable[[float], Step]) -> Step:
        """`whole`, or if that is too long, the `damped(λ)` that is as long as the radius.

        That step pays λ² times its squared length. Its length falls as λ grows, at most as 1/λ².
        """
        if whole.length <= _LONGEST * self.radius:
            return whole
        # No step pays more than the whole one gains, so this damping is enough.
        enough = whole.start * math.sqrt(max(whole.fall, _LEAST_FALL)) / self.radius
        damping = self._damping if _LEAST_FALL * enough < self._damping < enough else enough
        too_weak, too_strong, shorter = None, None, None
        for solves in range(_MOST_SOLVES):
            step = damped(damping)
            if _SHORTEST <= (share := step.length / self.radius) <= _LONGEST or not share:
                shorter = step
                break
            point = math.log(damping), math.log(share)
            if share < 1:
                too_strong, shorter = point, step
            else:
                too_weak = point
            if too_weak and too_strong:
                weight = min(max(too_weak[1] / (too_weak[1] - too_strong[1]), 0.2), 0.8)
                damping = math.exp(too_weak[0] + weight * (too_strong[0] - too_weak[0]))
            else:  # the length may rest on a plateau for decades, so the strides grow
                stride = min(abs(point[1]) * 2 ** (solves - 1), math.log(_MOST_GROWTH))
                damping *= math.exp(math.copysign(stride, point[1]))
        step = shorter or damped(enough)
        self._damping = step.damping
        return step

    def adapt(self, trial: Trial) -> None:
        """The nonlinearity grows with the length, so a small one allows a far longer step."""
        step, ratio = trial.step, trial.ratio
        if ratio < POOR:
            self.radius = min(step.length, self.radius) / (2 if ratio > 0 else 4)
            self._has_shrunk = True
        elif ratio > GOOD:
            growth = _SAFE / max(trial.nonlinearity, _SAFE / _MOST_GROWTH)
            growth = 2.0 if self._has_shrunk else max(growth, 2.0)
            self.radius = max(self.radius, growth * step.length)
