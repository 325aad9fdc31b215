"""Stages that follow the user's guide, or the residual itself where b is laid out like x."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.engine.judging.ending import Ending
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.learning.search import is_worth_looking
from adjfree.linalg.arrays import norm
from adjfree.solvers.column_store import surely_fits
from adjfree.solvers.stages.base import HandOver, Stage, can_afford_a_pass
from adjfree.solvers.stages.following import Terms, follow

FEWEST_STEPS = 10  # a rate over fewer says nothing
_LONGEST_IDLE = 64  # steps before learning; idling for longer would cost what a model does
_IDLE_WITHOUT_DIAGONAL = 20  # only a low rank makes such an A quick, and shows within that many
# What learning costs for most operators. At a noise level, Krylov methods that are of any use
# need very few steps, and their early rates flatter them, so they are held to less.
_LEARNING, _LEARNING_WITH_NOISE = 200, 30
_BROKEN_PROMISES = 2  # the quick stage ends at this many times the cost of learning
_SMALL = 7  # unknowns; up to here a pass costs no more than finding out whether the identity helps
_CHEAP_PASS = 500  # unknowns; for so few, CGLS's better answer is worth the pass
# Evaluations before a pass: half of one and a few that any Krylov method needs, which keeps the
# whole within 1.5 passes + 50; or 8 passes, if `probe` is next and will take tens of them.
_BEFORE_CAPTURE, _ANY_KRYLOV, _BEFORE_PROBE = 0.5, 30, 8
_RANDOM_DESCENT = 2  # passes for each e-fold of the residual, at best
_SIGNIFICANT = 4  # standard deviations


@dataclass(eq=False)
class TraceTest(Record):
    key: ClassVar[str] = "diagonal"
    is_significant: bool | None = None


class QuickGuide(Stage):
    """While it promises to be cheaper than learning A."""

    key: ClassVar[str] = "quick guide"
    takes_steps: ClassVar[bool] = True

    def applies(self, state: RunState) -> bool:
        system = state.system
        if state.learning.structure != "auto" or not is_worth_looking(system.d):
            return False
        # Damping keeps the residual above the level, and steps cannot prove x to be stationary.
        can_end = system.is_plain and system.damp * state.b_norm <= system.gain * state.level
        if not (system.has_guide or (can_end and _identity_regularises(state))):
            return False
        return _has_a_guide(state)

    def run(self, engine: Engine) -> Ending | HandOver:
        state = engine.state
        shapes = state.system.x_shape, state.system.meter.b_shape
        lacks_diagonal = _is_square_by_accident(state)
        if lacks_diagonal and len({sum(size > 1 for size in shape) for shape in shapes}) > 1:
            return HandOver()  # a flat b that is not the image x, as frames end to end are not
        state.begin("guided")
        stops_early = not state.objective.seeks_least_residual
        alternative = (
            _LEARNING_WITH_NOISE if stops_early and not state.system.has_guide else _LEARNING
        )
        idle = _IDLE_WITHOUT_DIAGONAL if lacks_diagonal else _LONGEST_IDLE
        grace = FEWEST_STEPS if stops_early else min(_crossing(state), idle)
        ceiling = min(_BROKEN_PROMISES * alternative, before_a_pass(state).ceiling)
        # The first steps flatter any guide, so it is judged by the second half of its grace.
        terms = Terms(grace // 2, alternative, ceiling, grace=grace - 1)
        return follow(engine, terms) or HandOver()


class PatientGuide(Stage):
    """While it promises to be cheaper than passes."""

    key: ClassVar[str] = "guide"
    takes_steps: ClassVar[bool] = True

    def applies(self, state: RunState) -> bool:
        may_follow = state.system.has_guide or _identity_regularises(state)
        if is_capture_next(state) and not (may_follow and state.learning.structure == "auto"):
            return False
        return _has_a_guide(state) and state.system.meter.count < before_a_pass(state).ceiling

    def run(self, engine: Engine) -> Ending | HandOver:
        if _is_square_by_accident(engine.state):
            return HandOver()
        engine.state.begin("guided")
        return follow(engine, before_a_pass(engine.state)) or HandOver()


def is_capture_next(state: RunState) -> bool:
    return surely_fits(state) and can_afford_a_pass(state, extra=1)


def before_a_pass(state: RunState) -> Terms:
    """The terms for a guide whose alternative is a pass, or random descent if there can be none."""
    patience, alternative = _crossing(state), _RANDOM_DESCENT * state.dim
    if not can_afford_a_pass(state, extra=2):
        return Terms(patience, alternative, has_alternative_in_time=False)
    if surely_fits(state):
        return Terms(patience, alternative, _BEFORE_CAPTURE * state.dim + _ANY_KRYLOV)
    return Terms(patience, alternative, _BEFORE_PROBE * state.dim)


def _crossing(state: RunState) -> float:
    """A Krylov method may idle until it has crossed the domain: 2√d steps in two dimensions."""
    return max(FEWEST_STEPS, 2 * math.sqrt(state.dim))


def _has_a_guide(state: RunState) -> bool:
    system = state.system
    return system.has_guide or (system.b_is_like_x and system.d > _SMALL)


def _is_square_by_accident(state: RunState) -> bool:
    """The residual leads somewhere only if A has a diagonal, which not every square A has.

    For random signs p, ⟨p, A p⟩ is the trace of A, give or take about ‖A p‖. Only the signs of
    A p are used, so that a few large rows do not drown the rest.
    """
    system, diagonal = state.system, state.record(TraceTest)
    if system.has_guide or system.survey.symmetric:
        return False
    if diagonal.is_significant is None:
        signs = np.random.default_rng(0).choice([-1, 1], system.d).astype(system.dtype)
        image = np.sign(system.apply(signs)[: system.data_rows])
        diagonal.is_significant = bool(abs(signs @ image) > _SIGNIFICANT * norm(image))
    return not diagonal.is_significant


def _identity_regularises(state: RunState) -> bool:
    """Or need not. Only for a symmetric A is it known to do that as well as CGLS."""
    return state.objective.seeks_least_residual or (
        state.system.survey.symmetric and state.dim > _CHEAP_PASS
    )
