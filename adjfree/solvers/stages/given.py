"""Stages for an operator that comes with its entries or its adjoint."""

import math
from typing import ClassVar

from adjfree.core.result import Status
from adjfree.engine.calling import dot_test
from adjfree.engine.judging import stationarity
from adjfree.engine.judging.ending import Ending
from adjfree.engine.judging.judge import gradient_shows_best_fit
from adjfree.engine.reporting.outcome import keep_as_best
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.engine.stepping.window import Window
from adjfree.linalg.least_squares.roundoff import FITTED_SHARE
from adjfree.samplers import confirmation
from adjfree.samplers.gradient import ScaledGradient
from adjfree.solvers import captured
from adjfree.solvers.column_store import surely_fits
from adjfree.solvers.outer import matrices
from adjfree.solvers.outer.linear import solve_on
from adjfree.solvers.stages import following
from adjfree.solvers.stages.base import HandOver, Stage, can_afford_a_pass, origin
from adjfree.steps.subspace import SubspaceStep

_LONGEST_WINDOW = 1000  # the subspace step's own limit
_SPARE_PAIRS = 40  # the window grows by whole pages, and its step needs a few more
_CHEAP_PASS = 64  # evaluations; about what CGLS takes on any problem that is not easy
_OVERDUE = 2  # times d steps; without rounding, CGLS would have ended after d


class Entries(Stage):
    """A is a matrix."""

    key: ClassVar[str] = "direct"

    def applies(self, state: RunState) -> bool:
        return state.system.matrix is not None

    def run(self, engine: Engine) -> Ending | HandOver:
        state, system = engine.state, engine.state.system
        state.begin(self.key)
        state.remark("A is an explicit matrix, so its entries were used.")
        matrix = matrices.from_entries(state, matrices.embedded(state, system.matrix))
        return solve_on(engine, matrix, state.model_room, origin(state))


class Adjoint(Stage):
    """CGLS, if the adjoint passes the dot test. If not, it becomes the guide."""

    key: ClassVar[str] = "cgls"

    def applies(self, state: RunState) -> bool:
        return state.system.has_adjoint and state.system.meter.left >= 2

    def run(self, engine: Engine) -> Ending | HandOver:
        state, system = engine.state, engine.state.system
        if not dot_test.is_exact(state):
            if not system.has_guide:
                system.guide_by_adjoint()
            reason = "The adjoint of A fails the dot test, so it was not relied on; see guide=."
            return HandOver(reason, for_now=True)  # a resumed run needs the guide too
        state.begin(self.key)
        state.remark("A has an adjoint, so it was used.")
        if not state.objective.is_least_squares:
            return solve_on(engine, matrices.from_adjoint(state), state.model_room)
        # Keeping every direction ends the run in min(m, d) steps; keeping some gains little.
        side = min(system.m, system.d)
        fits = (side + _SPARE_PAIRS) * system.pair_bytes <= state.room
        window = None if side <= _LONGEST_WINDOW and fits else 2

        def give_up() -> bool:
            is_slower_than_a_pass = state.iteration > _OVERDUE * state.dim and _pass_is_cheap(state)
            return is_slower_than_a_pass or confirmation.is_overdue(state)

        confirms = state.limits.gtol_is_default and state.dim > _CHEAP_PASS
        ending = engine.iterate(ScaledGradient(confirms), SubspaceStep(window), give_up)
        if ending.status not in (Status.STATIONARY, Status.STALLED):
            return ending
        state.forget(Window)
        confirmation.end(state)
        if ending.status.converged and state.record(stationarity.Confirmation).is_done:
            return ending
        is_enough = gradient_shows_best_fit(state, state.stationarity)
        if _pass_is_cheap(state):  # a small gradient overlooks what the entries do not
            state.stationarity = math.inf
            if captured.collect(state) is None:
                return captured.solve(engine, origin(state))
        if is_enough:
            return ending
        state.stationarity = math.inf
        matrix = matrices.from_adjoint(state)
        # A correction cannot shorten an x whose terms are so large that their rounding spoils r.
        if matrix.rounding(state.x, system.precision) > FITTED_SHARE * state.residual_norm:
            state.refresh()
            keep_as_best(state)
            following.go_back(state)
        return solve_on(engine, matrix, state.model_room)


def _pass_is_cheap(state: RunState) -> bool:
    is_short = state.dim <= max(state.iteration, _CHEAP_PASS)
    return is_short and surely_fits(state) and can_afford_a_pass(state, extra=state.dim)
