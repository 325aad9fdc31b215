"""The first stage of `auto`: follow a guide for as long as that beats paying for a pass."""

import math
from typing import Any

import numpy as np

from adjfree.core.errors import Finished
from adjfree.core.result import Status
from adjfree.core.state import State
from adjfree.engine import passes
from adjfree.engine.loop import Engine
from adjfree.linalg.arrays import Array, norm
from adjfree.samplers.guided import GuidedDirections
from adjfree.solvers.columns import surely_fits
from adjfree.steps.subspace import SubspaceStep

_SMALL = 7  # up to here a pass costs no more than finding out whether the identity helps
_CHEAP_PASS = 500


def is_worth_trying(state: State) -> bool:
    system = state.system
    if system.has_guide:
        return True
    if not system.is_square or system.d <= _SMALL:
        return False
    if state.limits.noise and surely_fits(state) and passes.can_finish(state, {}, 1):
        # Only for a symmetric A is the identity known to regularise as well as CGLS does.
        return system.survey.symmetric and system.d > _CHEAP_PASS
    return True


def follow_guide(engine: Engine, notes: dict[str, Any]) -> None:
    """Leaves the starting point in `notes`, for a later stage that does better from there."""
    state = engine.state
    state.begin("guided")
    engine.watch.review()
    if "start" not in notes:
        notes.update(start=state.residual_norm, norm=state.residual_norm, at=state.iteration)
        notes["origin"] = state.x if state.x.any() else None
    try:
        engine.iterate(GuidedDirections(), SubspaceStep(), lambda: not _pays(state, notes))
    except Finished as ending:
        if ending.status not in (Status.STALLED, Status.DIVERGED):
            raise
    state.refresh()
    state.notes.pop("window", None)


def origin(state: State, notes: dict[str, Any]) -> Array | None:
    """Where the guide began, or None if there was none."""
    if "origin" not in notes:
        return None
    return np.zeros_like(state.x) if notes["origin"] is None else np.asarray(notes["origin"])


def has_helped(state: State, notes: dict[str, Any], start: Array) -> bool:
    """False also if x has grown so far along the null space that rounding would swamp r."""
    rounding = state.system.precision * state.system.gain * norm(state.x - start)
    return bool(state.residual_norm <= notes["start"] / 2 and rounding <= 1e-3 * state.limits.level)


def _pays(state: State, notes: dict[str, Any]) -> bool:
    system = state.system
    can_pass = passes.can_finish(state, {}, 2)
    if can_pass and system.meter.count >= (
        system.d / 2 + 30 if surely_fits(state) else 8 * system.d
    ):
        return False
    # A Krylov method may idle until it has crossed the domain: about √d steps in two dimensions.
    steps = state.iteration - notes["at"]
    if steps < max(10, 2 * math.sqrt(system.d)):
        return True
    rate = math.log(notes["norm"] / state.residual_norm) / steps
    goal = max(state.limits.level, system.precision * state.b_norm)
    # Without the budget for a pass the rival is random descent, at best 1/(2d) a step.
    needed = max(math.log(state.residual_norm / goal), 0.1) if can_pass else 1.0
    if not rate * 2 * system.d > needed:
        return False
    notes.update(norm=state.residual_norm, at=state.iteration)
    return True
