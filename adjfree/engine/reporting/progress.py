"""The progress bar."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from adjfree.engine.reporting import outlook
from adjfree.engine.state import RunState

_REDRAW = 0.1  # seconds; the eye follows no faster


@contextmanager
def progress_bar(state: RunState) -> Iterator[None]:
    """Shows evaluations, not iterations: a pass may take hours without an iteration.

    The total is where the stage is expected to end, so tqdm's time left is that of the stage.
    """
    from tqdm import tqdm

    meter, due = state.system.meter, 0.0

    def total() -> int:
        ahead = outlook.rest(state)
        rest = min(math.inf if ahead is None else ahead.evaluations, meter.left + 1)
        rest = min(rest, state.limits.maxiter * state.dim, meter.seconds_left / (meter.pace or 1))
        return meter.count + max(math.ceil(rest), 0) if math.isfinite(rest) else meter.count

    def show(state: RunState) -> None:
        nonlocal due
        if perf_counter() < due:
            return
        due = perf_counter() + _REDRAW
        relative = state.residual_norm / (state.b_norm or 1.0)
        bar.total = total()
        bar.set_description_str(state.stages[-1] if state.stages else "", refresh=False)
        bar.set_postfix_str(f"iteration {state.iteration}, residual {relative:.2e}", refresh=False)
        bar.update(meter.count - bar.n)

    options = {"unit": " evaluations", "leave": False, "mininterval": 0, "miniters": 0}
    with tqdm(total=total(), initial=meter.count, **options) as bar:  # type: ignore[call-overload]
        state.listeners.append(show)
        yield
