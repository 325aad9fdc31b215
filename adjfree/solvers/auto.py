"""The solver that can always be called."""

from dataclasses import dataclass
from typing import Any, ClassVar

from adjfree.core.sampler import Sampler
from adjfree.core.state import BASE_PAIRS, State
from adjfree.core.step import StepRule
from adjfree.engine import adjoint, passes
from adjfree.engine.loop import Engine
from adjfree.engine.solver import Solver
from adjfree.engine.system import System
from adjfree.samplers.dense import Rademacher
from adjfree.samplers.gradient import Gradient
from adjfree.samplers.probed import ProbedDirections
from adjfree.solvers import trial
from adjfree.solvers.capture import collect, finish_captured
from adjfree.solvers.columns import surely_fits
from adjfree.solvers.finish import finish
from adjfree.solvers.known import Known
from adjfree.steps.exact import ExactLineSearch
from adjfree.steps.subspace import SubspaceStep


@dataclass(frozen=True)
class Auto(Solver):
    """Use a matrix or an adjoint; else a guide while it pays, then capture, else probe."""

    name: ClassVar[str] = "auto"

    def least_memory(self, system: System) -> int:
        return (BASE_PAIRS + 6) * system.pair_bytes

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> None:
        state, system = engine.state, engine.state.system
        engine.watch.review()
        if system.matrix is not None and system.dtype == system.data_type:
            _use_matrix(engine)
        if system.meter.operator.has_adjoint and system.meter.left >= 2:
            _use_adjoint(engine)
        notes = state.notes.setdefault("auto", {"stage": "guided"})
        if notes["stage"] == "guided":
            if trial.is_worth_trying(state):
                trial.follow_guide(engine, notes)
            notes["stage"] = "capture"
        if notes["stage"] == "capture" and _can_pass(state, "capture"):
            _capture(engine, notes)
        if notes["stage"] == "probe":
            _probe(engine)
        state.begin("rd")
        state.remark(f"The budget left was below a pass of {system.d} evaluations.")
        engine.iterate(Rademacher(), ExactLineSearch())


def _use_matrix(engine: Engine) -> None:
    state, matrix = engine.state, engine.state.system.matrix
    state.begin("direct")
    state.remark("A is an explicit matrix, so its entries were used.")
    finish(engine, Known(state, matrix.T, state.room))


def _use_adjoint(engine: Engine) -> None:
    """CGLS. Returns only if the adjoint is not to be trusted."""
    state, system = engine.state, engine.state.system
    if adjoint.is_exact(state):
        state.begin("cgls")
        state.remark("A has an adjoint, so it was used.")
        # Keeping every direction ends the run in min(m, d) steps; keeping some gains little.
        side = min(system.m, system.d)
        keeps_all = side <= 1000 and (side + 40) * system.pair_bytes <= state.room
        engine.iterate(Gradient(), SubspaceStep(None if keeps_all else 2))
    state.remark("The adjoint of A fails the dot test, so it was not relied on; see guide=.")
    if not system.has_guide:
        system.guide_by_adjoint()


def _capture(engine: Engine, notes: dict[str, Any]) -> None:
    """Returns only if the columns do not fit."""
    state = engine.state
    state.begin("capture")
    state.refresh()
    start = trial.origin(state, notes)
    if start is not None and not surely_fits(state) and not trial.has_helped(state, notes, start):
        state.restart_from(start)
        del notes["origin"]
    if collect(state, heir=ProbedDirections()):
        finish_captured(engine, start)
    notes["stage"] = "probe"
    notes.pop("origin", None)


def _probe(engine: Engine) -> None:
    """Returns only if the budget is below another pass."""
    state = engine.state
    state.begin("probe")
    engine.iterate(ProbedDirections(), SubspaceStep(0), lambda: not _can_pass(state, "probe"))
    for name in ("probe", "window"):  # random descent needs the room
        state.notes.pop(name, None)


def _can_pass(state: State, stage: str) -> bool:
    notes = state.notes.get(stage, {})
    under_way = stage == "capture" or notes.get("iteration") == state.iteration
    return passes.can_finish(state, notes if under_way else {}, stage == "probe" or not state.fresh)
