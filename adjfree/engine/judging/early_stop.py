"""The x to return to, if fitting the small rows more closely only amplifies their noise.

Noise below the default rtol can still be large beside a small row. On an ill-posed problem, the
exact fit of that row ruins an x that an earlier stop had right.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core.result import Status
from adjfree.engine.judging import column_scales
from adjfree.engine.judging.ending import Ending
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm

_ROUGHLY_FITTED = 1e-2  # a misfit of the rows, on a common scale, that leaves none of them out
_STEADY = 2  # x has not begun to grow while it stays within this factor
_AMPLIFIED = 100  # times; to fit the last hundredth with so much longer an x is to fit noise
_NEARLY_MET = 100  # times rtol: noise of rtol looks this large in rows two decades below the rest


@dataclass(eq=False)
class EarlyStop(Record):
    """An early x that met rtol with its rows roughly fitted, and the norm of the first such."""

    key: ClassVar[str] = "early stop"
    x: Array | None = None
    misfit: float = _ROUGHLY_FITTED
    first_norm: float = 0.0
    is_taken: bool = False


def note(state: RunState, misfit: float) -> None:
    """The present x meets rtol, but its rows have this `Misfit.overall`."""
    record, size = state.record(EarlyStop), norm(state.x)
    is_steady = record.x is None or size <= _STEADY * record.first_norm
    if is_steady and misfit < record.misfit and not _is_nearly_met(state, record):
        record.x, record.misfit = state.x, misfit
        record.first_norm = record.first_norm or size


def return_if_amplified(state: RunState) -> Ending | None:
    """Go back to the noted x and end the run, if the present one is out of proportion to it."""
    record = state.find(EarlyStop)
    if record is None or record.x is None or not state.limits.default_rtol:
        return None
    if not record.is_taken:
        norms = column_scales.remembered_norms(state)
        units = 1.0 if norms is None else norms
        if norm(units * state.x) <= _AMPLIFIED * norm(units * record.x):
            return None
        state.move_evaluated(record.x, state.residual_at(record.x, reserved=True), 0)
        record.is_taken = True
    if not state.fresh or not np.array_equal(state.x, record.x):
        return None
    detail = (
        f"On a common scale the rows are fitted to {record.misfit:.0e}. A closer fit made x over "
        f"{_AMPLIFIED} times as long, so the rest was taken for noise; set rtol or noise_level to "
        "choose the fit yourself."
    )
    is_met = state.residual_norm <= state.limits.level and _is_nearly_met(state, record)
    return Ending(Status.RESIDUAL if is_met else Status.STALLED, detail)


def _is_nearly_met(state: RunState, record: EarlyStop) -> bool:
    return record.x is not None and record.misfit <= _NEARLY_MET * state.limits.default_rtol
