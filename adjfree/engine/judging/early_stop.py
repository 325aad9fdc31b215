"""The x to return to, if fitting the small rows more closely only amplifies their noise.

Noise below the default rtol can still be large beside a small row. On an ill-posed problem, the
exact fit of that row ruins an x that an earlier stop had right.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core.result import Status
from adjfree.engine.judging import column_scales, small_rows
from adjfree.engine.judging.ending import Ending
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm

_NEARLY_MET = 100  # times rtol: noise of rtol looks this large in rows two decades below the rest
_UNWEIGHTED = 10  # times rtol: a run aims at the weighted residual, and the plain one trails it
_AMPLIFIED = 100  # times; to gain the last two digits with so much longer an x is to fit noise


@dataclass(eq=False)
class EarlyStop(Record):
    """The first x that met rtol with its small rows nearly fitted too."""

    key: ClassVar[str] = "early stop"
    x: Array | None = None
    is_taken: bool = False


def note(state: RunState) -> None:
    """The present x meets rtol, but its small rows lag."""
    record, rtol = state.record(EarlyStop), state.limits.default_rtol
    if record.x is None and small_rows.misfit(state, state.residual).overall <= _NEARLY_MET * rtol:
        record.x = state.x if _fits_without_weights(state) else None


def return_if_amplified(state: RunState) -> Ending | None:
    """Go back to the noted x and end the run, if the present one is out of proportion to it."""
    record = state.find(EarlyStop)
    if record is None or record.x is None or not state.limits.default_rtol:
        return None
    if not (record.is_taken and np.array_equal(state.x, record.x)):  # as in a finished checkpoint
        norms = column_scales.remembered_norms(state)
        units = 1.0 if norms is None else norms
        if norm(units * state.x) <= _AMPLIFIED * norm(units * record.x):
            return None
        residual = state.residual_at(record.x, reserved=True)
        if not norm(residual) <= state.limits.level:  # only its running value had met rtol
            record.x = None
            return None
        state.move_evaluated(record.x, residual, 0)
        record.is_taken = True
    misfit = small_rows.misfit(state, state.residual).overall
    return Ending(
        Status.RESIDUAL,
        f"On a common scale the rows are fitted to {misfit:.0e}. A closer fit made x over "
        f"{_AMPLIFIED} times as long, so the rest was taken for noise; set rtol or noise_level to "
        "choose the fit yourself.",
    )


def _fits_without_weights(state: RunState) -> bool:
    """Whether the noise is below rtol in the data themselves, and not just hidden by weights."""
    system = state.system
    if system.weights is None:
        return True
    weights, data = np.where(system.weights > 0, system.weights, 1), slice(system.data_rows)
    tolerance = _UNWEIGHTED * state.limits.default_rtol * norm(system.b[data] / weights)
    return norm(state.residual[data] / weights) <= tolerance
