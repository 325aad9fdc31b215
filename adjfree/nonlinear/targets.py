"""What each step aims at: the strength of the penalty, and the residual at which to stop."""

import dataclasses
import math

from adjfree.engine.reporting import chosen
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import norm
from adjfree.linalg.proposal import Anchor
from adjfree.nonlinear.linearisation import Linearisation, Step

_FORCING = 0.3  # of the residual; a smaller aim would fit the curvature of f as if it were data
_MARGIN = 1e-3  # below the noise level, so that a little curvature does not cost another step
_BAND = 4e-3  # below the noise level; within it, the strength is right
_SETTLED = math.log(1.5)  # estimates of a strength that are nearer than this give the same x
_MOST_ESTIMATES = 8


class Targets:
    """`objective` is that of the run, with the strength that the latest step has chosen.

    Far from the solution the tangent errs by more than the noise. So a step for many unknowns
    takes only a share of the residual, which regularises it (Hanke, Inverse Problems 13, 1997).
    """

    def __init__(self, state: RunState) -> None:
        self._state, self.objective = state, state.objective
        self._estimates, self._estimated_on = 0, object()
        self.aim = 0.0

    @property
    def is_estimated(self) -> bool:
        """Whether the strength comes from cross-validation."""
        return self._estimates > 0

    def whole_step(self, tangent: Linearisation, anchor: Anchor, *, is_cautious: bool) -> Step:
        """The step without a trust region."""
        state, given = self._state, self._state.objective
        level, misfit = given.noise_level, norm(anchor.residual)
        aim = max(level * (1 - _MARGIN), _FORCING * misfit if level and is_cautious else 0.0)
        self.aim = aim if given.is_residual_norm else 0.0
        if not self._must_choose(tangent, misfit):
            return tangent.step(self.objective, anchor, aim=self.aim)
        step = tangent.step(dataclasses.replace(given, noise_level=aim), anchor)
        if (choice := step.proposal.choice) is not None:
            chosen.keep_strength(state, choice)
            if choice.is_estimated:
                change = math.log(
                    choice.strength / (self.objective.strength or math.inf) or math.inf
                )
                self._estimates = (
                    _MOST_ESTIMATES if abs(change) <= _SETTLED else self._estimates + 1
                )
                self._estimated_on = tangent
            self.objective = dataclasses.replace(given, strength=choice.strength)
        return step

    def reaches_level(self, before: float, after: float) -> bool:
        """Whether a misfit comes down to the level that the strength is being chosen for."""
        given = self._state.objective
        return given.seeks_noise_level and after <= given.noise_level < before

    def _must_choose(self, tangent: Linearisation, misfit: float) -> bool:
        given = self._state.objective
        if not given.chooses_strength or self.objective.strength is None:
            return given.chooses_strength
        if self._estimates == _MOST_ESTIMATES or self._estimated_on is tangent:
            return False
        return not given.noise_level * (1 - _BAND) <= misfit <= given.noise_level
