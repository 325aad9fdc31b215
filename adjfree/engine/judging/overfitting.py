"""Noticing that a run fits noise: the corner of the L-curve, where x grows and r hardly falls.

P. C. Hansen, Analysis of discrete ill-posed problems by means of the L-curve, SIAM Review 34, 1992.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.result import Status
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm

_EXPLAINED = 0.2  # of ‖b‖; a residual above this is a poor fit so far, not noise
_HARDLY_FALLS = 0.8  # in twice the steps; on exact data, Krylov methods gain more
_GROWTH = 1.5  # of x since the corner; the signal that is still missing there is far less
_PAST = 1.05  # times the least ‖r‖·‖x‖; a smaller rise may be a plateau of a slow method
# A residual that stops at this multiple of noise_level·√m points to a deviation given as a norm.
# A fit takes up some of the noise, hence the low end.
_LIKE_A_DEVIATION = (0.3, 1.5)
_FAR_ABOVE = 3  # times the level; a residual nearer to it suits a norm that was guessed too low


@dataclass(eq=False)
class LCurve(Record):
    """The residual at the last power of two of the steps, and the corner once it is found."""

    key: ClassVar[str] = "l-curve"
    steps: int = 0
    residual_norm: float = math.inf
    corner: list[float] | None = None  # ‖r‖ and ‖x‖

    def is_due(self, steps: int) -> bool:
        return self.corner is None and steps >= max(2 * self.steps, 1)

    def add(self, steps: int, residual_norm: float, x_norm: float, b_norm: float) -> None:
        if _HARDLY_FALLS * self.residual_norm <= residual_norm <= _EXPLAINED * b_norm:
            self.corner = [residual_norm, x_norm]
        self.steps, self.residual_norm = steps, residual_norm


@dataclass(eq=False)
class CornerIterate(Record):
    """The iterate with the least ‖r‖·‖x‖, which is Regińska's rule for the corner (1996)."""

    key: ClassVar[str] = "corner iterate"
    x: Array | None = None
    product: float = math.inf


def note_point(state: RunState, x: Array, residual_norm: float) -> None:
    """For a run that nothing regularises, and that a short budget may end."""
    objective, record = state.objective, state.record(CornerIterate)
    if objective.noise_level or objective.has_prior:
        return
    product = residual_norm * norm(x)
    if residual_norm <= _EXPLAINED * state.b_norm and product < record.product:
        record.x, record.product = x.copy(), product


def return_to_corner(state: RunState) -> bool:
    """Move back to the noted iterate, if x has since grown by more than the residual has fallen."""
    record = state.record(CornerIterate)
    state.forget(CornerIterate)
    if record.x is None or state.residual_norm * norm(state.x) <= _PAST * record.product:
        return False
    state.move_evaluated(record.x, state.residual_at(record.x, reserved=True), 0)
    state.forget(LCurve)
    state.remark(
        "Later steps made x longer and hardly fitted better, which is how noise is fitted, so they "
        "were taken back. With noise_level= or penalty=, more evaluations would be put to use."
    )
    return True


def observe(state: RunState) -> None:
    curve = state.record(LCurve)
    if curve.is_due(state.iteration):
        curve.add(state.iteration, state.residual_norm, norm(state.x), state.b_norm)


def is_fitting_noise(state: RunState, growth: float = _GROWTH) -> bool:
    system, corner = state.system, state.record(LCurve).corner
    stops_in_time = state.objective.noise_level and not _level_is_a_deviation(state)
    is_regularised = stops_in_time or system.damp or system.objective.is_penalised
    return not is_regularised and corner is not None and norm(state.x) > growth * corner[1]


def warning(state: RunState, status: Status) -> str:
    """For the result's message; empty if there is no cause."""
    corner = state.record(LCurve).corner
    if _level_is_a_deviation(state, is_at_floor=status in (Status.STATIONARY, Status.STALLED)):
        rows = math.prod(state.system.meter.b_shape)
        return (
            "noise_level looks like the standard deviation of one entry, but it is the norm of all "
            f"the noise: for {rows:,} entries that would be {_level_as_norm(state):.3g}."
        )
    if corner is not None and is_fitting_noise(state):
        growth = float(f"{norm(state.x) / corner[1]:.2g}")
        return (
            f"x has grown {growth:,g} times since the residual levelled off "
            f"at {corner[0] / state.b_norm:.2g} of ‖b‖, so it is probably fitting noise, and going "
            "on would make it worse. Give penalty= (such as 'smooth' or 'tv') or noise_level=."
        )
    return ""


def _level_is_a_deviation(state: RunState, *, is_at_floor: bool = False) -> bool:
    """Whether the residual has levelled off, or ended, where that reading of it would say."""
    corner, (low, high) = state.record(LCurve).corner, _LIKE_A_DEVIATION
    if corner is None and not is_at_floor:
        return False  # every slow run passes through that band
    floor = state.residual_norm if corner is None else corner[0]
    as_norm = _level_as_norm(state)
    return (
        low * as_norm <= floor <= high * as_norm
        and floor > _FAR_ABOVE * state.objective.noise_level > 0
    )


def _level_as_norm(state: RunState) -> float:
    return state.objective.noise_level * math.sqrt(math.prod(state.system.meter.b_shape))
