"""What each step aims at: the strength of the penalty, and the residual at which to stop."""

import dataclasses
import math

from adjfree.engine.reporting import chosen
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import norm
from adjfree.linalg.proposal import Anchor, StrengthChoice
from adjfree.nonlinear.linearisation import Linearisation, Step

_FORCING = 0.7  # of the residual; a smaller aim would fit the curvature of f as if it were data
_MARGIN = 1e-3  # below the noise level, so that a little curvature does not cost another step
_BAND = 4e-3  # below the noise level; within it, the strength is right
# Estimates that are nearer than these give the same x. The counts end a choice that oscillates.
_SAME_STRENGTH, _MOST_ESTIMATES = 1.5, 8
_SAME_SCALE, _MOST_SCALES = 0.05, 30


class Targets:
    """`objective` is that of the run, with the strength and `f_scale` as last chosen.
    `scales` counts the choices of `f_scale`.

    Far from the solution the tangent errs by more than the noise. So a step for many unknowns
    takes only a share of the residual, which regularises it (Hanke, Inverse Problems 13, 1997).
    """

    def __init__(self, state: RunState) -> None:
        self._state, self.objective = state, state.objective
        self._estimates, self._estimated_on = 0, object()
        self.aim, self.scales = 0.0, 0

    @property
    def is_estimated(self) -> bool:
        """Whether the strength comes from cross-validation."""
        return self._estimates > 0

    def set_aim(self, level: float, misfit: float, *, is_cautious: bool) -> None:
        """`level` is the norm of the noise in the data, or 0 if the best fit is wanted."""
        is_cautious &= self._state.objective.loss is None  # outliers would count in the misfit
        self.aim = max(level * (1 - _MARGIN), _FORCING * misfit if level and is_cautious else 0.0)

    @property
    def landing(self) -> float:
        """The residual at which a step stops; under a penalty, the strength sees to the aim."""
        objective = self._state.objective
        return self.aim if objective.is_least_squares or not objective.is_penalised else 0.0

    def whole_step(self, tangent: Linearisation, anchor: Anchor) -> Step:
        """The step without a trust region. It chooses what is still open in the objective."""
        given, objective = self._state.objective, self.objective
        if self._must_choose(tangent, norm(anchor.residual)):
            objective = dataclasses.replace(given, noise_level=self.aim)
        elif self.scales < _MOST_SCALES:
            objective = dataclasses.replace(objective, loss=given.loss)
        step = tangent.step(objective, anchor, aim=self.landing)
        if (choice := step.proposal.choice) is not None:
            chosen.keep_strength(self._state, choice)
            self._take_strength(choice, tangent)
        if (loss := step.proposal.loss) is not None:
            before = self.objective.loss and self.objective.loss.f_scale
            if before and loss.f_scale and 0 < abs(loss.f_scale / before - 1) <= _SAME_SCALE:
                step = tangent.step(self.objective, anchor, aim=self.landing)
            else:
                self.scales += loss.f_scale != before
                self.objective = dataclasses.replace(self.objective, loss=loss)
            chosen.keep(self._state, step.proposal)
        return step

    def _take_strength(self, choice: StrengthChoice, tangent: Linearisation) -> None:
        if choice.is_estimated:
            before = self.objective.strength or math.inf
            is_settled = 1 / _SAME_STRENGTH <= choice.strength / before <= _SAME_STRENGTH
            self._estimates = _MOST_ESTIMATES if is_settled else self._estimates + 1
            self._estimated_on = tangent
        self.objective = dataclasses.replace(self.objective, strength=choice.strength)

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
        return (
            given.loss is not None
            or not given.noise_level * (1 - _BAND) <= misfit <= given.noise_level
        )
