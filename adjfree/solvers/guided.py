"""Truncated GCR along the directions of an inexact transpose."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core.errors import Finished
from adjfree.core.result import Status
from adjfree.core.sampler import Sampler
from adjfree.core.state import BASE_PAIRS, State
from adjfree.core.step import StepRule
from adjfree.engine.loop import Engine
from adjfree.engine.solver import Method
from adjfree.engine.system import System
from adjfree.linalg.arrays import divided, inner, norm
from adjfree.samplers.guided import GuidedDirections, require_guide
from adjfree.steps.subspace import SubspaceStep

_PATIENCE = 20  # steps
_IDLE = 1 - 1e-4  # the share of the residual that an idle stretch leaves
_SAMPLES = 8


@dataclass(frozen=True)
class Guided(Method):
    """Follow guide(r), or r for a square A, and minimise over the last `window` directions."""

    window: int | None = None
    name: ClassVar[str] = "guided"
    takes_sampler: ClassVar[bool] = False

    def __post_init__(self) -> None:
        SubspaceStep(self.window)

    def parts(self, sampler: Sampler) -> tuple[Sampler, StepRule]:
        return GuidedDirections(), SubspaceStep(self.window)

    def least_memory(self, system: System) -> int:
        return (BASE_PAIRS + 5) * system.pair_bytes

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> None:
        state = engine.state
        require_guide(state)
        state.begin(self.name)
        sampler, own_step = self.parts(sampler)
        try:
            engine.iterate(sampler, step or own_step, until=lambda: _is_stuck(state))
        except Finished as ending:
            if ending.status is not Status.STALLED:
                raise
        if _sampled_stationarity(state) <= 3 * state.limits.gtol:
            engine.watch.certify()
        raise Finished(
            Status.STALLED,
            "The guide leads no further, and x may be short of the least-squares solution; "
            "solver='auto' goes on from here.",
        )


def _is_stuck(state: State) -> bool:
    """Whether a stretch of steps has lowered neither the residual nor the gradient."""
    notes = state.notes.setdefault("stuck", {"due": 0, "norm": math.inf, "gradient": math.inf})
    if state.iteration < notes["due"]:
        return False
    if state.residual_norm > _IDLE * notes["norm"]:
        state.refresh()
        gradient = _sampled_stationarity(state)
        if gradient > 0.7 * notes["gradient"]:
            return True
        notes["gradient"], state.ledger.suspicion = gradient, 2 * gradient
    stretch = max(_PATIENCE, state.iteration // 4)
    notes.update(due=state.iteration + stretch, norm=state.residual_norm)
    return False


def _sampled_stationarity(state: State) -> float:
    """A rough ‖Aᴴr‖ / (‖A‖_F ‖r‖), to tell whether the pass that proves it is worth paying."""
    if not state.residual_norm:
        return 0.0
    system, unit = state.system, divided(state.residual, state.residual_norm)
    rng = np.random.default_rng(state.iteration)  # a resumed run must draw the same
    slopes = sizes = 0.0
    for _ in range(_SAMPLES):
        image = system.apply(rng.standard_normal(system.d).astype(system.dtype))
        slopes, sizes = math.hypot(slopes, abs(inner(image, unit))), math.hypot(sizes, norm(image))
    return slopes / (sizes or 1.0)
