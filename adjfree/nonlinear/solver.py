"""Runs the outer loop on `GaussNewton`, and completes the result however that ends."""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.errors import Finished, OperatorError
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.judging.ending import Ending
from adjfree.engine.solver import Solver
from adjfree.engine.stepping.engine import Engine
from adjfree.nonlinear.differentiation import Differentiation
from adjfree.nonlinear.gauss_newton import CHEAP, GaussNewton
from adjfree.nonlinear.kinds import Hints
from adjfree.nonlinear.simulator import Simulator
from adjfree.solvers.outer.loop import outer_loop

_FINE = 1e-3  # the error of a Jacobian that gives standard errors to more digits than they deserve


@dataclass(frozen=True, eq=False)
class NonlinearSolver(Solver):
    name: ClassVar[str] = "gauss-newton"
    keeps_model: ClassVar[bool] = True

    simulator: Simulator
    hints: Hints

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        state, simulator, derivatives = engine.state, self.simulator, None
        simulator.pause = state.pause
        state.refresh(reserved=True)
        state.recorder.add(0, simulator.count, simulator.seconds, state.residual_norm, state.x)
        try:
            if (ending := engine.judge.verdict()) is None:
                derivatives = Differentiation(state, simulator, self.hints)
                ending = outer_loop(engine, GaussNewton(state, simulator, derivatives))
                if ending.status.converged:
                    _refresh_for_error_bars(derivatives)
            simulator.confirm_replay()
            return ending
        finally:
            if derivatives is not None:
                state.model = derivatives.model()
                state.remark(derivatives.remark)
            state.remark(simulator.remark)


def _refresh_for_error_bars(derivatives: Differentiation) -> None:
    """A run that ends by its residual has not read the Jacobian at the last x."""
    if derivatives.staleness > _FINE and derivatives.jacobian.cost <= CHEAP:
        with suppress(Finished, OperatorError):
            derivatives.renew()
