"""Between steps: when to evaluate the residual, when to measure the gradient, when to give up."""

import math

from adjfree.core.result import Status
from adjfree.engine.judging import overfitting, stationarity
from adjfree.engine.judging.ending import Ending
from adjfree.engine.judging.judge import Judge
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import epsilon

_SWEEPS_OF_PATIENCE = 10  # random coordinates miss a given one for 10·d steps with chance e⁻¹⁰
_STEPS_PER_MEASUREMENT = 4  # after a pass in vain, the run grows by a quarter before the next


class Reviewer:
    """Keeps the running residual honest, and brings the judge the evidence."""

    def __init__(self, state: RunState, judge: Judge) -> None:
        self.state = state
        self._judge = judge
        self._eps = epsilon(state.system.dtype)
        limits = state.limits
        budget = min(limits.maxiter, limits.max_evals, limits.max_seconds)
        # Someone who asks for a number of steps and no tolerance gets that number.
        self._may_stall = bool(limits.level or limits.gtol or math.isinf(budget))

    def review(self, *, random_steps: bool = False) -> Ending | None:
        """How the run ends here, if it does."""
        state, stagnation, estimate = self.state, self.state.stagnation, self.state.estimate
        if not state.recorder.points:
            self._record_start()
        if ending := self._judge.verdict():
            return ending
        state.pause()
        if not state.residual_norm <= stagnation.start_norm / self._eps:
            return Ending(Status.DIVERGED)
        interval_is_over = state.iteration >= estimate.interval_end
        if interval_is_over or not random_steps:
            overfitting.observe(state)
        if self._residual_is_in_doubt(interval_is_over):
            state.refresh()
            stagnation.refresh_at = max(stagnation.refresh_at, 2 * state.iteration)
            if ending := self._judge.verdict():
                return ending
        if interval_is_over:
            sampled = estimate.close_interval(state.iteration)
            if random_steps:
                estimate.value = sampled
        if self._looks_stationary():
            # By its own sums the method is done, so what is measured beyond gtol may be rounding.
            ending = self.measure_gradient() or self._judge.exhausted()
            if ending.status is not Status.STALLED or not state.residual_norm:
                return ending
        if stagnation.has_stalled and self._may_stall:
            return self._stall(random_steps)
        return None

    def measure_gradient(self, *, by_pass: bool = False) -> Ending | None:
        """By the adjoint if it will do, else by a pass if the budget allows one."""
        state, estimate = self.state, self.state.estimate
        by_adjoint = stationarity.adjoint_will_do(state) and not by_pass
        if state.limits.gtol and (by_adjoint or stationarity.can_pass(state)):
            state.refresh()
            if ending := self._judge.verdict():
                return ending
            if by_adjoint:
                stationarity.by_adjoint(state)
            elif math.isinf(state.stationarity) or by_pass:
                stationarity.by_pass(state)
            if 0 < estimate.value < state.stationarity < math.inf and not by_adjoint:
                estimate.optimism = state.stationarity / estimate.value
        state.forget(stationarity.GradientPass)
        wait = 1 if by_adjoint else max(state.dim, state.iteration // _STEPS_PER_MEASUREMENT)
        estimate.value, estimate.measure_at = math.inf, state.iteration + wait
        return self._judge.verdict()

    def _record_start(self) -> None:
        state, meter = self.state, self.state.system.meter
        state.refresh()
        state.recorder.add(0, meter.count, meter.seconds, state.residual_norm, state.x)

    def _residual_is_in_doubt(self, interval_is_over: bool) -> bool:
        """After an idle stretch, when the run has doubled, or once half the digits are gone."""
        state, stagnation = self.state, self.state.stagnation
        if interval_is_over and (
            stagnation.idle_stretches or state.iteration >= stagnation.refresh_at
        ):
            return True
        return state.residual_norm <= math.sqrt(self._eps) * stagnation.fresh_norm

    def _looks_stationary(self) -> bool:
        """Whether the estimate is within gtol, or within rounding after a step that did nothing."""
        state, estimate = self.state, self.state.estimate
        if state.iteration < estimate.measure_at:
            return False
        is_stuck = state.stagnation.last_move <= self._eps * state.residual_norm
        tolerance = self._judge.attainable_gtol() if is_stuck else state.limits.gtol
        return estimate.value * estimate.optimism <= tolerance

    def _stall(self, random_steps: bool) -> Ending | None:
        state = self.state
        idle = state.iteration - state.stagnation.progress_at
        if random_steps and idle < _SWEEPS_OF_PATIENCE * state.dim:
            return None
        # Only a pass gives the column norms themselves, and with them the full tolerance.
        can_measure = random_steps or math.isfinite(state.system.adjoint_error)
        if can_measure and (ending := self.measure_gradient(by_pass=True)):
            return ending
        return self._judge.exhausted()
