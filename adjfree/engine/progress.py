"""The progress bar."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from adjfree.core.state import State


@contextmanager
def progress_bar(state: State) -> Iterator[None]:
    """Shows evaluations, not iterations: a pass may take hours without an iteration."""
    from tqdm import tqdm

    meter, budget = state.system.meter, state.limits.max_evals
    total = int(budget) if 0 < budget < math.inf else None

    def show(state: State) -> None:
        relative = state.residual_norm / (state.b_norm or 1.0)
        bar.set_description_str(state.stages[-1] if state.stages else "", refresh=False)
        bar.set_postfix_str(f"iteration {state.iteration}, residual {relative:.2e}", refresh=False)
        bar.update(meter.count - bar.n)

    with tqdm(total=total, initial=meter.count, unit=" evaluations", leave=False) as bar:
        state.listeners.append(show)
        yield
