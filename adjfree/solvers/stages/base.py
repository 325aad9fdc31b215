"""What a stage is, and how a list of them is run."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from adjfree.core.result import Status
from adjfree.engine.calling import passes
from adjfree.engine.judging.ending import Ending
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.linalg.arrays import Array
from adjfree.solvers import kept_model

_PACE_MARGIN = 1.25  # a forecast of time may be this far off; a pass that is cut short leaves no x


class HandOver(NamedTuple):
    """Why a stage leaves the run to the next; `reason` goes into the result's message.

    `for_now` says that a resumed run, which may have a larger budget, should try it again.
    """

    reason: str = ""
    for_now: bool = False


class Stage(ABC):
    """One way to go on. `key` names it in a checkpoint.

    One that `takes_steps` along directions can only serve plain least squares.
    """

    key: ClassVar[str]
    takes_steps: ClassVar[bool] = False

    def can_serve(self, state: RunState) -> bool:
        return state.objective.is_least_squares or not self.takes_steps

    @abstractmethod
    def applies(self, state: RunState) -> bool:
        """Whether it can help, as far as that is known without an evaluation."""

    @abstractmethod
    def run(self, engine: Engine) -> Ending | HandOver:
        """Start or resume it, and say why it ended."""


@dataclass(eq=False)
class StagesDone(Record):
    key: ClassVar[str] = "stages done"
    keys: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Departure(Record):
    """Where the stages began. One that knows A finds the shortest correction to that point."""

    key: ClassVar[str] = "departure"
    x: Array | None = None  # None stands for 0
    residual_norm: float = math.nan


def run_stages(engine: Engine, stages: Sequence[Stage]) -> Ending:
    state = engine.state
    done = state.record(StagesDone).keys
    if ending := engine.review():
        kept_model.restore(state)
        return ending
    if state.find(Departure) is None:
        departure = state.record(Departure)
        departure.x = state.x if state.x.any() else None
        departure.residual_norm = state.residual_norm
    for stage in stages:
        if stage.key in done or not (stage.can_serve(state) and stage.applies(state)):
            continue
        outcome = stage.run(engine)
        if isinstance(outcome, Ending):
            return outcome
        state.remark(outcome.reason)
        if not outcome.for_now:
            done.append(stage.key)
    return Ending(Status.STALLED)


def origin(state: RunState) -> Array | None:
    """The point of departure, or None if x is still there."""
    start = state.record(Departure).x
    start = np.zeros_like(state.x) if start is None else start
    return None if np.array_equal(start, state.x) else start


def can_afford_a_pass(state: RunState, done: int = 0, extra: int = 0) -> bool:
    """In evaluations and on the clock. With a checkpoint, even part of a pass is worth its time."""
    seconds = (state.dim - done) * state.system.meter.best_pace
    is_in_time = state.resumable or seconds <= _PACE_MARGIN * state.system.meter.seconds_left
    return is_in_time and passes.can_finish(state, done, extra)
