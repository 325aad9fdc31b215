"""What a run has chosen: the strength of its penalty, and the scale of its loss."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from adjfree.core.penalty import StrengthCurve
from adjfree.engine.judging.overfitting import LCurve
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Proposal, StrengthChoice

_APART = 5.0  # between nearer strengths the residual hardly falls anywhere


@dataclass(eq=False)
class ChosenStrength(Record):
    """A `StrengthChoice` as it stands, so that the result has it however the run ends.

    It `is_provisional` if it is made on an inexact model, whose error passes for noise.
    """

    key: ClassVar[str] = "strength"
    strength: float | None = None
    curve: list[Array] | None = None
    is_estimated: bool = True
    is_provisional: bool = False


@dataclass(eq=False)
class ChosenScale(Record):
    key: ClassVar[str] = "f_scale"
    f_scale: float | None = None


def keep(state: RunState, proposal: Proposal) -> None:
    if proposal.loss is not None:
        state.record(ChosenScale).f_scale = proposal.loss.f_scale
    keep_strength(state, proposal.choice)


def keep_strength(state: RunState, choice: StrengthChoice | None) -> None:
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
    """The strength that has been chosen for good, if one has."""
    record = state.record(ChosenStrength)
    if record.strength is None or record.curve is None or not record.is_estimated:
        return None
    strengths, residual_norms, *scores = record.curve
    return StrengthChoice(
        record.strength, strengths, residual_norms, next(iter(scores), None), True
    )


def objective(state: RunState) -> Objective:
    """The run's, with the scale of its loss if that has been fixed."""
    if (loss := state.objective.loss) is None:
        return state.objective
    return replace(state.objective, loss=loss.with_scale(state.record(ChosenScale).f_scale))


def turn_to_matrix(state: RunState, *, is_exact: bool) -> None:
    """Only what was chosen on an exact matrix holds for the next, as in a resumed run."""
    record = state.record(ChosenStrength)
    if record.is_provisional:
        doubt_estimate(state)
    record.is_provisional = not is_exact


def doubt_estimate(state: RunState) -> None:
    """Have both chosen anew on the next matrix."""
    state.forget(ChosenScale)
    state.record(ChosenStrength).is_estimated = False


def result_fields(state: RunState) -> dict[str, Any]:
    record, loss = state.record(ChosenStrength), objective(state).loss
    fields: dict[str, Any] = {"strength": state.objective.strength}
    if record.curve is not None:
        fields.update(strength=record.strength, strength_curve=StrengthCurve(*record.curve))
    if loss is not None and loss.f_scale is not None:
        shares = loss.influence(state.data_residual)
        assert shares is not None
        shares = shares.reshape(state.objective.b.shape)
        fields.update(f_scale=loss.f_scale, loss_weights=shares)
    return fields


def _trace_l_curve(state: RunState, choice: StrengthChoice) -> None:
    """Where the residual levels off tells whether `noise_level` has been misread."""
    curve, last, size = LCurve(), math.inf, norm(state.x)
    for strength, residual in zip(choice.strengths[::-1], choice.residual_norms[::-1], strict=True):
        if curve.corner is None and strength <= last / _APART:
            curve.add(0, float(residual), size, state.b_norm)
            last = strength
    state.record(LCurve).corner = curve.corner
