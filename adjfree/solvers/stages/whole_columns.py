"""Stages that pay for passes over the columns."""

from typing import ClassVar

from adjfree.core.result import Status
from adjfree.engine.judging.ending import Ending
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.engine.stepping.window import Window
from adjfree.samplers import confirmation, probed
from adjfree.solvers import captured
from adjfree.solvers.column_store import ColumnStore, KeptColumns, surely_fits
from adjfree.solvers.stages import following
from adjfree.solvers.stages.base import HandOver, Stage, can_afford_a_pass, origin
from adjfree.steps.subspace import SubspaceStep

_VECTORS_BESIDE_THE_BLOCK = 2  # the gradient and the norms


class CaptureStage(Stage):
    """Keep the columns. If they overflow the memory, `ProbeStage` gets what was paid for."""

    key: ClassVar[str] = "capture"

    def applies(self, state: RunState) -> bool:
        kept = state.find(KeptColumns)
        return can_afford_a_pass(state, kept.column if kept else 0, not state.fresh)

    def run(self, engine: Engine) -> Ending | HandOver:
        state, sampler = engine.state, probed.ScaledIfNeeded()
        state.begin(self.key)
        state.refresh()
        if not surely_fits(state):
            following.go_back_unless_helped(state)
        rows = sampler.width_for(state) + _VECTORS_BESIDE_THE_BLOCK
        overflow = captured.collect(state, rows * state.system.dtype.itemsize)
        if overflow is None:
            return captured.solve(engine, origin(state))
        if ProbeStage().can_serve(state):
            sampler.take_over(state, captured.paid_columns(state, overflow))
        else:
            ColumnStore(state).release()
        return HandOver()


class ProbeStage(Stage):
    """Block CGLS, for as long as the budget allows another pass."""

    key: ClassVar[str] = "probe"
    takes_steps: ClassVar[bool] = True

    def applies(self, state: RunState) -> bool:
        return can_afford_a_pass(state, probed.columns_done(state), extra=1)

    def run(self, engine: Engine) -> Ending | HandOver:
        state = engine.state
        state.begin(self.key)
        sampler, step = probed.ScaledIfNeeded(), SubspaceStep(window=0)
        ending = engine.iterate(
            sampler, step, give_up=lambda: confirmation.is_overdue(state) or not self.applies(state)
        )
        if ending.status is not Status.STALLED or self.applies(state):
            return ending
        return HandOver(for_now=True)


def release_memory(state: RunState) -> None:
    """For a later stage that needs the room."""
    state.forget(probed.Block)
    state.forget(Window)
