"""Following a guide for as long as that beats the alternative, and leaving it again."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from adjfree.core.result import Status
from adjfree.engine.judging import overfitting
from adjfree.engine.judging.ending import Ending
from adjfree.engine.records import Record
from adjfree.engine.reporting.outcome import keep_as_best
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.engine.stepping.window import Window
from adjfree.linalg.arrays import norm
from adjfree.samplers.guided import GuidedDirections, LastGuided
from adjfree.solvers.stages.base import Departure, can_afford_a_pass, origin
from adjfree.steps.subspace import SubspaceStep

_NEARLY_THERE = 0.1  # in e-folds of the residual; a forecast from less would be all noise
_TIME_SHARE = 0.3  # of max_seconds, after which the alternative gets its turn
# Noise passes through x's amplification. It is out of proportion beyond a tenth of the ratio of
# the data to their noise, and in any case not below 10.
_NOISE_SHARE, _LEAST_AMPLIFICATION = 0.1, 10
_HELPED = 0.5  # of the residual; a guide that leaves more is not worth giving up the shortest x
_HARMLESS_ROUNDING = 1e-3  # of the level, for the rounding that a long x brings into r


class Terms(NamedTuple):
    """When to give a guide up, in evaluations."""

    patience: float  # the steps over which its rate is judged
    alternative: float  # what the alternative would cost
    ceiling: float = math.inf  # on the count of the whole run
    has_alternative_in_time: bool = True
    grace: float = 0  # the iteration before which it is not judged


@dataclass(eq=False)
class Rate(Record):
    """The start of the stretch of steps over which a guide is being judged."""

    key: ClassVar[str] = "rate"
    residual_norm: float = math.nan
    iteration: int = 0


def follow(engine: Engine, terms: Terms, *, is_trusted: bool = False) -> Ending | None:
    """Follow the system's guide; None if it was given up.

    A trusted guide is near Aᴴ, so it amplifies no more than the problem demands.
    """
    state, meter = engine.state, engine.state.system.meter
    if state.find(Rate) is None:
        rate = state.record(Rate)
        rate.residual_norm, rate.iteration = state.residual_norm, state.iteration
    deadline = meter.seconds + _TIME_SHARE * meter.max_seconds

    is_short_of_budget = not can_afford_a_pass(state)

    def give_up() -> bool:
        if is_short_of_budget:
            overfitting.note_point(state, state.x, state.residual_norm)
        is_late = terms.has_alternative_in_time and meter.seconds > deadline
        return is_late or (not is_trusted and _has_amplified(state)) or not _pays(state, terms)

    ending = engine.iterate(GuidedDirections(), SubspaceStep(), give_up)
    if ending.status not in (Status.STALLED, Status.DIVERGED):
        return ending
    if not is_trusted and _has_amplified(state):
        state.remark("The guide amplified the noise, so its steps were taken back.")
        go_back(state)
    state.refresh()
    for kind in (Window, LastGuided, Rate):
        state.forget(kind)
    return None


def go_back_unless_helped(state: RunState) -> None:
    """It has not helped either if x has grown so far along the null space that r is rounding."""
    if (start := origin(state)) is not None:
        rounding = state.system.precision * state.system.gain * norm(state.x - start)
        has_fallen = state.residual_norm <= _HELPED * state.record(Departure).residual_norm
        if not (has_fallen and rounding <= _HARMLESS_ROUNDING * state.limits.level):
            keep_as_best(state)
            go_back(state)


def go_back(state: RunState) -> None:
    if (start := origin(state)) is not None:
        state.move_evaluated(start, state.residual_at(start), 0)


def _has_amplified(state: RunState) -> bool:
    if not (noise := state.objective.noise_level):
        return False
    departure = state.record(Departure)
    allowed = max(_LEAST_AMPLIFICATION, _NOISE_SHARE * departure.residual_norm / noise)
    distance = norm(state.x if departure.x is None else state.x - departure.x)
    return state.system.gain * distance > allowed * departure.residual_norm


def _pays(state: RunState, terms: Terms) -> bool:
    """Whether the rate of the last stretch promises an end for less than the alternative costs."""
    system, stretch = state.system, state.record(Rate)
    if system.meter.count >= terms.ceiling:
        return False
    if (steps := state.iteration - stretch.iteration) < terms.patience:
        return True
    rate = math.log(stretch.residual_norm / state.residual_norm) / steps
    goal = max(state.level, system.precision * state.b_norm)
    # A alternative that cannot end in time is judged by what it takes for one e-fold.
    needed = max(math.log(state.residual_norm / goal), _NEARLY_THERE)
    is_fast = rate * terms.alternative > (needed if terms.has_alternative_in_time else 1.0)
    if not is_fast and state.iteration >= terms.grace:
        return False
    stretch.residual_norm, stretch.iteration = state.residual_norm, state.iteration
    return True
