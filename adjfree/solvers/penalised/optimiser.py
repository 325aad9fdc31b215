"""Optimising on a known matrix, while the run follows along without an evaluation."""

import dataclasses
import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from adjfree.core.penalty import StrengthCurve
from adjfree.engine import overfitting
from adjfree.engine.ending import Ending
from adjfree.engine.loop import Engine
from adjfree.engine.records import Record
from adjfree.engine.verdict import gradient_shows_best_fit
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.penalised.cross_validation import cross_validate
from adjfree.linalg.penalised.discrepancy import meet_level
from adjfree.linalg.penalised.minimise import Goal
from adjfree.linalg.penalised.path import Path
from adjfree.linalg.penalised.problem import Point
from adjfree.linalg.penalised.scaled import Scaled

_SHARE_OF_GTOL = 0.8  # the rest is left for the difference between the matrix and A
_APART = 5.0  # between nearer strengths the residual hardly falls anywhere
_FINEST = 1e-9  # the aim if gtol is switched off; a first-order method hardly gets further


@dataclass(eq=False)
class Estimate(Record):
    """The strength that cross-validation has chosen, and the columns of its curve."""

    key: ClassVar[str] = "strength"
    strength: float | None = None
    curve: list[Array] | None = None


class Optimiser:
    """The run's problem on `matrix`, which stands for w·A.

    `path` holds the problem, the present point and the strength, all in the units of `scaled`.
    """

    def __init__(self, engine: Engine, matrix: Any, memory: int, stride: int) -> None:
        self.engine, self.state = engine, engine.state
        system, limits = self.state.system, self.state.limits
        knowledge = system.knowledge
        self.scaled = scaled = Scaled(
            matrix,
            system.b[: system.data_rows],
            system.x_shape,
            damp=system.damp,
            bounds=knowledge.bounds_in(system.dtype),
            operators=knowledge.operators if knowledge.is_penalised else (),
            quadratic=knowledge.is_quadratic,
            pause=self.state.pause,
        )
        rounding = system.precision * norm(scaled.problem.b) if limits.gtol_is_default else 0.0
        problem = dataclasses.replace(scaled.problem, rounding=rounding)
        goal = Goal(_SHARE_OF_GTOL * limits.gtol or _FINEST, memory, stride=stride)
        goal = dataclasses.replace(
            goal, best_fit=not gradient_shows_best_fit(self.state, limits.gtol)
        )
        if not knowledge.is_penalised:
            goal = dataclasses.replace(goal, stride=1, gentle=True) if limits.noise else goal
        self.path = Path(problem, Point(problem.clip(scaled.inward(self.state.x))), goal)
        self.seeks_level = knowledge.chooses_strength and bool(limits.noise)
        self.misses_level = False
        self._is_chosen = not knowledge.chooses_strength
        if knowledge.strength:
            self.path.strength = scaled.inward_strength(knowledge.strength)

    def solve(self) -> Ending | None:
        """Leave `path.point` at the minimum, unless the stop criterion ends the run first."""
        engine, state, path, shown = self.engine, self.state, self.path, self.path.point
        if not state.system.knowledge.is_penalised:
            path.goal = dataclasses.replace(path.goal, level=state.level / self.scaled.b_unit)
        for _ in self._work():
            self._publish_choice()
            if path.point is shown:
                continue
            shown = path.point
            x = self.x()
            residual = [self.scaled.outward_data(shown.residual)]
            residual += [-state.system.damp * x] if state.system.damp else []
            engine.jump(x, np.concatenate(residual).astype(x.dtype))
            if path.problem.L is None and not path.goal.is_small(len(shown.x)):
                overfitting.observe(state)  # only conjugate gradients trace an L-curve
            # Tolerances are left to the goal, so that a direct method can gain its last digits.
            is_asked = state.limits.opaque or state.iteration >= state.limits.maxiter
            if is_asked and (ending := engine.judge.verdict()):
                return ending
        self._publish_choice()
        return None

    def x(self) -> Array:
        """The present point, in the user's units and type, and exactly within the bounds."""
        system = self.state.system
        x = self.scaled.outward(self.path.point.x).astype(system.dtype)
        bounds = system.knowledge.bounds_in(system.dtype)
        return x if bounds is None else np.clip(x, *bounds)

    def _work(self) -> Generator[None, None, None]:
        state, path, estimate = self.state, self.path, self.state.record(Estimate)
        if estimate.strength is not None and not self._is_chosen:  # by the run that this resumes
            path.strength, self._is_chosen = self.scaled.inward_strength(estimate.strength), True
            self.seeks_level, self.misses_level = False, self.seeks_level
        if not self._is_chosen:
            yield from path.begin()
        if self.seeks_level:
            self._is_chosen = yield from meet_level(path, state.limits.noise / self.scaled.b_unit)
            self._trace_l_curve()
            if self._is_chosen:
                return
            self.seeks_level, self.misses_level = False, True
        if not self._is_chosen:
            yield from cross_validate(path)
            estimate.strength, estimate.curve = self._choice()
            self._is_chosen = True
        yield from path.settle()

    def _trace_l_curve(self) -> None:
        """Where the residual levels off tells whether `noise_level` has been misread."""
        state, last = self.state, math.inf
        curve = state.record(overfitting.LCurve)
        for strength, residual in sorted(self.path.residuals.items(), reverse=True):
            if curve.corner is None and strength <= last / _APART:
                curve.add(0, residual * self.scaled.b_unit, norm(state.x), state.b_norm)
                last = strength

    def _publish_choice(self) -> None:
        """As it stands, so that the result has it however the run ends."""
        estimate = self.state.record(Estimate)
        strength, curve = (estimate.strength, estimate.curve) if estimate.curve else self._choice()
        if self.state.system.knowledge.chooses_strength and self.path.strength:
            self.state.findings.update(strength=strength, strength_curve=StrengthCurve(*curve))

    def _choice(self) -> tuple[float, list[Array]]:
        path, scaled = self.path, self.scaled
        tried = sorted(path.scores or path.residuals)
        curve = [
            np.array([scaled.outward_strength(each) for each in tried]),
            np.array([path.residuals[each] for each in tried]) * scaled.b_unit,
        ]
        if path.scores:
            scores = np.array([path.scores[each] for each in tried])
            curve.append(scores * scaled.b_unit * scaled.b_unit)
        return scaled.outward_strength(path.strength), curve
