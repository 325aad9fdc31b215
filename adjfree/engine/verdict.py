"""Decides when a run is over, and verifies every claim of success."""

import math

from adjfree.core.errors import Finished
from adjfree.core.result import Status
from adjfree.core.state import State
from adjfree.core.stop import Progress, StopCriterion
from adjfree.engine import passes
from adjfree.engine.ledger import STRIKES_TO_STALL
from adjfree.linalg.arrays import Array, divided, epsilon, inner, norm

_SWEEPS_OF_PATIENCE = 10  # random coordinates miss a given one for 10·d steps with chance e⁻¹⁰


class Watch:
    """Asks the stop criterion, and keeps the running residual honest."""

    def __init__(self, state: State, stop: StopCriterion) -> None:
        self.state = state
        self._stop = stop
        self._eps = epsilon(state.system.dtype)
        self._asked: tuple[int, bool, float] | None = None
        self._fired: list[StopCriterion] = []
        limits = state.limits
        budget = min(limits.maxiter, limits.max_evals, limits.max_seconds)
        # Someone who asks for a number of steps and no tolerance gets that number.
        self._may_stall = bool(limits.level or limits.gtol or math.isinf(budget))

    def review(self, *, exploring: bool = False) -> None:
        """Raise `Finished` if the run is over. `exploring` says that the steps are random."""
        state, ledger = self.state, self.state.ledger
        self._judge()
        state.pause()
        if not state.residual_norm <= ledger.start_norm / self._eps:
            raise Finished(Status.DIVERGED)
        at_window_end = state.iteration >= ledger.window_end
        if (
            at_window_end and (ledger.strikes or state.iteration >= ledger.refresh_at)
        ) or state.residual_norm <= math.sqrt(self._eps) * ledger.fresh_norm:
            state.refresh()
            ledger.refresh_at = max(ledger.refresh_at, 2 * state.iteration)
            self._judge()
        if at_window_end:
            estimate = ledger.close_window(state.iteration)
            if exploring:
                ledger.suspicion = estimate
        if ledger.suspicion <= state.limits.gtol and state.iteration >= ledger.certify_at:
            self.certify()
        if ledger.strikes >= STRIKES_TO_STALL and self._may_stall:
            self._stall(exploring)

    def progress(self, x: Array, iteration: int, evaluations: int, residual: float) -> Progress:
        state = self.state
        x = x.reshape(state.system.x_shape)
        x.flags.writeable = False
        stationarity = state.stationarity if iteration == state.iteration else math.inf
        seconds = state.system.meter.seconds
        return Progress(x, iteration, evaluations, seconds, residual, state.b_norm, stationarity)

    def ask(self, progress: Progress) -> bool:
        """Put an iteration in the middle of a batch to the criterion."""
        self._asked = (progress.iteration, False, math.inf)
        self._fired = self._stop._fired(progress)
        return bool(self._fired)

    def verdict(self, residual_norm: float) -> Status | None:
        """The kind of convergence that this fresh residual norm of x proves, if any."""
        statuses = [part._status for part in self._ask_now(residual_norm)]
        return next((status for status in statuses if self._is_proven(status)), None)

    def certify(self, *, by_pass: bool = False) -> None:
        """Measure the gradient exactly, by the adjoint or a pass, and stop if it is small."""
        state, system = self.state, self.state.system
        notes = state.notes.setdefault("certify", {"gradient": 0.0, "frobenius": 0.0})
        blur = system.adjoint_error / math.sqrt(system.m)
        by_adjoint = blur <= state.limits.gtol / 4 and not by_pass
        if state.limits.gtol and (by_adjoint or passes.can_finish(state, notes, not state.fresh)):
            state.refresh()
            self._judge()
            unit = divided(state.residual, state.residual_norm)
            if by_adjoint:
                state.certify(norm(system.adjoint(unit)), system.frobenius)
            elif math.isinf(state.stationarity) or by_pass:
                for indices in passes.chunks(state, notes):
                    columns = system.columns(indices)
                    notes["gradient"] = math.hypot(notes["gradient"], norm(inner(columns, unit)))
                    notes["frobenius"] = math.hypot(notes["frobenius"], norm(columns))
                    del columns
                state.certify(notes["gradient"], notes["frobenius"])
        del state.notes["certify"]
        wait = 1 if by_adjoint else max(state.dim, state.iteration // 4)
        state.ledger.suspicion, state.ledger.certify_at = math.inf, state.iteration + wait
        self._judge()

    def _judge(self) -> None:
        state = self.state
        if state.residual_norm == 0 or math.isnan(state.ledger.start_norm):
            state.refresh()
        if not state.recorder.points:
            self._record_start()
        if state.residual_norm == 0 and self._eps < 1e-10:
            state.stationarity = 0.0
        statuses = self._statuses()
        if any(status.converged for status in statuses) and not state.fresh:
            state.refresh()
            self._judge()
        elif statuses:
            proven = [status for status in statuses if self._is_proven(status)]
            others = [status for status in statuses if not status.converged]
            if proven or others:
                raise Finished((proven + others)[0])
            raise Finished(Status.STALLED, self.floor_advice())
        elif state.residual_norm == 0:
            raise Finished(Status.STALLED, "It is exactly zero.")

    def _record_start(self) -> None:
        state, meter = self.state, self.state.system.meter
        state.recorder.add(0, meter.count, meter.seconds, state.residual_norm, state.x)

    def _statuses(self) -> list[Status]:
        state, limits = self.state, self.state.limits
        if not (
            limits.opaque
            or state.residual_norm <= limits.level
            or state.stationarity <= limits.gtol
            or state.iteration >= limits.maxiter
        ):
            return []
        moment = (state.iteration, state.fresh, state.stationarity)
        if moment != self._asked or not limits.opaque:
            self._asked, self._fired = moment, self._ask_now(state.residual_norm)
        return [part._status for part in self._fired]

    def _ask_now(self, residual_norm: float) -> list[StopCriterion]:
        state = self.state
        now = self.progress(state.x, state.iteration, state.evaluations, residual_norm)
        return self._stop._fired(now)

    def _is_proven(self, status: Status) -> bool:
        """In single precision, a residual below the rounding of b is luck, not proof."""
        limits = self.state.limits
        if status is Status.STATIONARY or self._eps < 1e-10 or limits.opaque:
            return status.converged
        return status.converged and limits.level >= self._eps / 2 * self.state.b_norm

    def _stall(self, exploring: bool) -> None:
        state = self.state
        idle = state.iteration - state.ledger.progress_at
        if exploring and idle < _SWEEPS_OF_PATIENCE * state.dim:
            return
        if exploring or math.isfinite(state.system.adjoint_error):
            # Only the entries or a pass give ‖A‖_F itself, and with it the full tolerance.
            self.certify(by_pass=state.system.matrix is None)
        raise Finished(Status.STALLED, self.floor_advice())

    def floor_advice(self) -> str:
        """Why a method that has done all it can has not met the tolerance."""
        state = self.state
        precision = state.system.precision
        if state.ledger.drift > 1e-3 * state.residual_norm + 1e4 * precision * state.b_norm:
            return "Evaluations disagree with their sums: A may not be linear at the scale of x."
        return (
            f"Evaluations are accurate to about {precision:.0e}, which limits what can be reached "
            "and verified; loosen rtol or gtol."
        )
