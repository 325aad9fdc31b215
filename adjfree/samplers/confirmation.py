"""How block CGLS shows that a small gradient is that of a best fit.

Where the judge asks for that, the iteration goes on until its gradient is down to the rounding of
one product. It runs on without a fresh residual, whose own rounding would keep the gradient above
that. The passes after it measure the gradient of a fresh residual again, and now that counts.
"""

from dataclasses import dataclass
from typing import ClassVar

from adjfree.engine.judging import column_scales, stationarity
from adjfree.engine.judging.judge import UNCONFIRMED, gradient_shows_best_fit
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array

_ROUNDINGS = 2  # in units of the precision: a smaller cosine cannot be told from zero


@dataclass(eq=False)
class Confirmation(Record):
    key: ClassVar[str] = "confirmation"
    is_under_way: bool = False
    is_done: bool = False


def is_under_way(state: RunState) -> bool:
    return state.record(Confirmation).is_under_way


def certify_if_telling(state: RunState, descent: Array, norms: Array) -> None:
    """From Aᴴr / ‖r‖."""
    record, cosine = state.record(Confirmation), column_scales.largest_cosine(descent, norms)
    record.is_done |= cosine <= _ROUNDINGS * state.system.precision
    if record.is_done or gradient_shows_best_fit(state, cosine):
        record.is_under_way = False
        stationarity.certify(state, cosine)
        if UNCONFIRMED in state.remarks:
            state.remarks.remove(UNCONFIRMED)
    elif cosine <= state.limits.gtol:
        record.is_under_way = True
        state.remark(UNCONFIRMED)  # in case a budget ends the run
