"""The strength that a run has chosen for its penalty."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from adjfree.core.penalty import StrengthCurve
from adjfree.engine.judging.overfitting import LCurve
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.proposal import StrengthChoice

_APART = 5.0  # between nearer strengths the residual hardly falls anywhere


@dataclass(eq=False)
class ChosenStrength(Record):
    """A `StrengthChoice` as it stands, so that the result has it however the run ends."""

    key: ClassVar[str] = "strength"
    strength: float | None = None
    curve: list[Array] | None = None
    is_estimated: bool = True


def keep_choice(state: RunState, choice: StrengthChoice | None) -> None:
    if choice is None:
        return
    record = state.record(ChosenStrength)
    record.strength, record.is_estimated = choice.strength, choice.is_estimated
    record.curve = [choice.strengths, choice.residual_norms]
    if choice.scores is None:
        _trace_l_curve(state, choice)
    else:
        record.curve.append(choice.scores)


def estimate(state: RunState) -> StrengthChoice | None:
    """The strength that cross-validation has settled on, if it has."""
    record = state.record(ChosenStrength)
    if record.strength is None or record.curve is None or not record.is_estimated:
        return None
    strengths, residual_norms, scores = record.curve
    return StrengthChoice(record.strength, strengths, residual_norms, scores, is_estimated=True)


def doubt_estimate(state: RunState) -> None:
    """Have the strength chosen anew on the next matrix."""
    state.record(ChosenStrength).is_estimated = False


def result_fields(state: RunState) -> dict[str, Any]:
    record = state.record(ChosenStrength)
    if record.curve is None:
        return {"strength": state.objective.strength}
    return {"strength": record.strength, "strength_curve": StrengthCurve(*record.curve)}


def _trace_l_curve(state: RunState, choice: StrengthChoice) -> None:
    """Where the residual levels off tells whether `noise_level` has been misread."""
    curve, last, size = LCurve(), math.inf, norm(state.x)
    for strength, residual in zip(choice.strengths[::-1], choice.residual_norms[::-1], strict=True):
        if curve.corner is None and strength <= last / _APART:
            curve.add(0, float(residual), size, state.b_norm)
            last = strength
    state.record(LCurve).corner = curve.corner
