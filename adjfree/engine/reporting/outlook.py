"""What the rest of a run would cost, and how the user is told."""

import logging
import math
from typing import NamedTuple

from adjfree.engine.state import RunState

_LONG_WAIT = 60.0  # seconds; a user who hears nothing for longer suspects a hang
_LEVELLED_OFF = 1000  # times the work so far; a Krylov method that slow is near its least residual
_UNITS = (("days", 86_400), ("h", 3600), ("min", 60))
_log = logging.getLogger("adjfree")


class Rest(NamedTuple):
    evaluations: float
    seconds: float

    def __str__(self) -> str:
        return f"about {math.ceil(self.evaluations):,} more evaluations ({duration(self.seconds)})"


def rest(state: RunState) -> Rest | None:
    """To the end of the task under way, else to the tolerance at the recent rate, if it falls."""
    meter = state.system.meter
    if state.task is not None and meter.count < state.task.stop:
        return Rest(
            state.task.stop - meter.count, seconds_for(state, state.task.stop - meter.count)
        )
    if state.system.damp or state.objective.is_penalised:
        return None  # the run ends at a stationary point, far above the residual's tolerance
    if state.stages[-1:] == ["basis"]:
        return None  # a basis does not seek the smallest residual, and makes its own forecast
    earlier = [point for point in state.recorder.points if point[0] <= state.iteration / 2]
    if not (earlier and 0 < state.level < state.residual_norm < earlier[-1][3]):
        return None
    _, evaluations, seconds, residual, _ = earlier[-1]
    gained = math.log(residual / state.residual_norm)
    times = math.log(state.residual_norm / state.level) / gained if gained else math.inf
    if _is_arithmetic(state) and times > _LEVELLED_OFF:
        return None
    return Rest(times * (meter.count - evaluations), times * (meter.seconds - seconds))


def seconds_for(state: RunState, evaluations: float) -> float:
    return evaluations * state.system.meter.pace


def warn_of_a_long_pass(state: RunState, evaluations: int) -> None:
    """Once in a run, on the logger `adjfree`."""
    if not state.has_warned and evaluations * state.system.meter.best_pace > _LONG_WAIT:
        state.has_warned = True
        _log.warning(
            "Starting a pass over the columns of A: %s evaluations, about %s. "
            "adjoint=, guide= or model= may avoid it, a ParallelOperator shortens it, and "
            "checkpoint= lets you stop it and resume.",
            f"{evaluations:,}",
            duration(seconds_for(state, evaluations)),
        )


def account(state: RunState) -> list[str]:
    """For a run that a budget has ended: how far it came, and what the rest would cost."""
    start, count = state.stagnation.start_norm, state.system.meter.count
    sentences = []
    if state.residual_norm < start and state.b_norm:
        before, after = start / state.b_norm, state.residual_norm / state.b_norm
        sentences.append(f"The residual has fallen from {before:.3g} to {after:.3g} of ‖b‖.")
    elif state.residual_norm == start or not state.iteration:
        sentences.append("x is still the start.")
    if (ahead := rest(state)) is None or not math.isfinite(ahead.evaluations):
        return sentences
    price = str(ahead)
    if state.task is not None and count < state.task.stop:
        place = f"{count - state.task.start:,} evaluations into {len(state.task):,}"
        sentences.append(f"The stage {state.stages[-1]} was {place}; the rest would take {price}.")
    else:
        price = f"another {duration(max(ahead.seconds, 1))}" if _is_arithmetic(state) else price
        sentences.append(f"At the recent rate, the tolerance would take {price}.")
    return sentences


def _is_arithmetic(state: RunState) -> bool:
    """On a matrix or a model, an evaluation only secures an iterate."""
    return state.stages[-1:] == ["direct"] or state.model is not None


def cost(state: RunState, evaluations: float) -> str:
    return str(Rest(evaluations, seconds_for(state, evaluations)))


def duration(seconds: float) -> str:
    for unit, size in _UNITS:
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 1 else "under 1 s"
