"""Truncated GCR along the directions of an inexact transpose."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core.result import Status
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.judging.ending import Ending
from adjfree.engine.records import Record
from adjfree.engine.solver import Method
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.linalg.arrays import divided, inner, norm
from adjfree.samplers.guided import GuidedDirections, require_guide
from adjfree.steps.subspace import SubspaceStep

# A stretch has this many steps, or this share of the run: a Krylov method may idle for long.
_SHORTEST_STRETCH, _STRETCH_SHARE = 20, 0.25
_IDLE = 1 - 1e-4  # the share of the residual that an idle stretch leaves
_SAMPLES = 8  # they give the gradient to about 25%
_FALLING = 0.7  # a sampled gradient must fall by more than that scatter to count
_SAMPLED_MARGIN = 2  # on a sampled gradient, before a pass is paid for it
_WORTH_A_PASS = 3  # in gtol: at the very end, even a doubtful gradient is measured


@dataclass(eq=False)
class Stretch(Record):
    """The residual and the sampled gradient at the start of the present stretch of steps."""

    key: ClassVar[str] = "stretch"
    due: int = 0
    norm: float = math.inf
    gradient: float = math.inf


@dataclass(frozen=True)
class Guided(Method):
    """Follow guide(r), or r for a square A, and minimise over the last `window` directions."""

    window: int | None = None
    name: ClassVar[str] = "guided"
    takes_sampler: ClassVar[bool] = False
    _own_pairs: ClassVar[int] = 5  # a window of one, and the subspace step's work

    def __post_init__(self) -> None:
        SubspaceStep(self.window)

    def parts(self, sampler: Sampler) -> tuple[Sampler, StepRule]:
        return GuidedDirections(), SubspaceStep(self.window)

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        state = engine.state
        require_guide(state)
        state.begin(self.name)
        sampler, own_step = self.parts(sampler)
        ending = engine.iterate(sampler, step or own_step, give_up=lambda: _is_stuck(state))
        if ending.status is not Status.STALLED:
            return ending
        if _sampled_stationarity(state) <= _WORTH_A_PASS * engine.judge.attainable_gtol():
            ending = engine.reviewer.measure_gradient() or engine.judge.exhausted()
        if ending.status is not Status.STALLED:
            return ending
        return Ending(
            Status.STALLED,
            "The guide leads no further, and x may be short of the least-squares solution; "
            "solver='auto' goes on from here.",
        )


def _is_stuck(state: RunState) -> bool:
    """Whether a stretch of steps has lowered neither the residual nor the gradient."""
    stretch = state.record(Stretch)
    if state.iteration < stretch.due:
        return False
    if state.residual_norm > _IDLE * stretch.norm:
        state.refresh()
        gradient = _sampled_stationarity(state)
        if not state.residual_norm or gradient > _FALLING * stretch.gradient:
            return True
        stretch.gradient, state.estimate.value = gradient, _SAMPLED_MARGIN * gradient
    stretch.due = state.iteration + max(_SHORTEST_STRETCH, int(_STRETCH_SHARE * state.iteration))
    stretch.norm = state.residual_norm
    return False


def _sampled_stationarity(state: RunState) -> float:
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
