"""How a Krylov method shows that a small gradient is that of a best fit.

Where the judge asks for that, the iteration goes on until its gradient is down to the rounding of
one product. It runs on without a fresh residual, whose own rounding would keep the gradient above
that. Afterwards the gradient of a fresh residual is measured again, and now it counts.
"""

from adjfree.engine.judging.judge import UNCONFIRMED, gradient_shows_best_fit
from adjfree.engine.judging.stationarity import Confirmation
from adjfree.engine.state import RunState

_ROUNDINGS = 2  # in units of the precision: a smaller cosine cannot be told from zero
_REAL_FALL = 0.99  # of the residual; a best fit is promised to 1%
# At a steady rate, 16 digits take under three times the steps of 6. This allows twice as long.
_PATIENCE, _FEWEST_STEPS = 6, 10


def is_telling(state: RunState, cosine: float) -> bool:
    """Note the largest cosine at the present x, and say whether it may go to the judge."""
    record = state.record(Confirmation)
    record.is_done |= cosine <= _ROUNDINGS * state.system.precision
    if record.is_done or gradient_shows_best_fit(state, cosine):
        end(state)
        return True
    record.is_under_way |= cosine <= state.limits.gtol
    if record.is_under_way:
        state.remark(UNCONFIRMED)  # in case a budget ends the run
        if state.residual_norm <= _REAL_FALL * record.residual_norm:
            record.residual_norm, record.iteration = state.residual_norm, state.iteration
    return False


def is_overdue(state: RunState) -> bool:
    """Whether it has gone on for so long, with no gain, that it is unlikely to end."""
    record = state.record(Confirmation)
    allowed = _PATIENCE * max(record.iteration, _FEWEST_STEPS)
    return record.is_under_way and state.iteration > allowed


def end(state: RunState) -> None:
    """It has succeeded, or another method takes over."""
    state.record(Confirmation).is_under_way = False
    state.retract(UNCONFIRMED)
