"""The one place where a run is called converged. A method only says when to ask."""

import math
from typing import NamedTuple

from adjfree.core.result import Status
from adjfree.core.stop import Progress, StopCriterion
from adjfree.engine.judging import column_scales, early_stop, small_rows, stationarity
from adjfree.engine.judging.ending import Ending
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import ROUNDING_PEAK, Array, epsilon, norm
from adjfree.linalg.least_squares.roundoff import FITTED_SHARE

_SINGLE = 1e-10  # an eps above this is that of single precision
# Rounding of a tenth of the residual changes its norm by 0.5%; more would hide a poor fit.
_MOST_ROUNDING = 0.1
_MOST_FLOOR = 1e-2  # of ‖b‖; a larger residual is no fit, even if rounding explains it
# A drift beyond this share of the residual, and this many roundings of b, is no rounding.
_DRIFT_SHARE, _DRIFT_ROUNDINGS = 1e-3, 1e4

UNCONFIRMED = (
    "The gradient came within the default gtol, but A may be so ill-conditioned that a far better "
    "fit exists. The memory and the budget to capture and factorise A would settle that; or set "
    "gtol to accept this x."
)


def gradient_shows_best_fit(state: RunState, cosine: float) -> bool:
    """Whether this stationarity is enough, or the method must go on to the limit of rounding.

    The share of r that could still be fitted is at most √d · cosine / σ, for the least singular
    value σ of the equilibrated columns. Only damping or a penalty keeps σ from being tiny, as it
    is for nearly parallel columns. A gtol that the user has set is taken at its word.
    """
    system, norms = state.system, column_scales.remembered_norms(state)
    if not state.limits.gtol_is_default:
        return True
    longest = system.gain * math.sqrt(system.d) if norms is None else float(norms.max())
    least = math.hypot(system.damp, system.weaker_gain)
    return math.sqrt(system.d) * cosine * longest <= FITTED_SHARE * least


class Evidence(NamedTuple):
    """What the outer loop has measured against A, at the present x.

    `optimality` is the largest cosine between a column and the residual, or what stands for that
    under bounds and penalties. It includes a bound on the error of a model, and is inf if nothing
    is proved. `column_norms` and `rounding` are as for `Judge.exhausted`. `obstacle` says why the
    run ends if that is not enough. `floor` is the residual norm that the measured noise of a
    nonlinear map explains. `is_regularised` says that x minimises a quadratic penalty among smooth
    functions that hold what the data can tell, which proves no stationarity.
    """

    optimality: float = math.inf
    column_norms: Array | None = None
    rounding: float = 0.0
    obstacle: Ending | None = None
    floor: float = 0.0
    is_regularised: bool = False


class Judge:
    """Puts the present x to the stop criterion, and lets only verified claims stand.

    A claim on the residual needs a fresh evaluation of x, and under the default rtol it must hold
    for the small rows too. One on stationarity needs `state.stationarity`, which only
    `stationarity.certify` sets, from a measurement against A.
    """

    def __init__(self, state: RunState, stop: StopCriterion) -> None:
        self.state = state
        self._stop = stop
        self._eps = epsilon(state.system.dtype)
        self._asked: tuple[int, bool, float] | None = None
        self._fired: list[StopCriterion] = []

    def verdict(self) -> Ending | None:
        """How the run ends at this x, if it does."""
        state = self.state
        if state.residual_norm == 0 or math.isnan(state.stagnation.start_norm):
            state.refresh()
        if state.residual_norm == 0 and self._eps < _SINGLE and state.objective.is_residual_norm:
            state.stationarity = 0.0
        if ending := early_stop.return_if_amplified(state):
            return ending
        state.level = small_rows.level_for(state, state.residual, state.residual_norm)
        if small_rows.lag(state):
            early_stop.note(state)
        statuses = self._statuses()
        claims = [status for status in statuses if status.converged]
        if claims and not state.fresh:
            state.refresh()
            return self.verdict()
        proven = [status for status in claims if self._is_proven(status)]
        others = [status for status in statuses if not status.converged]
        if proven or others:
            return self._ending((proven + others)[0])
        if claims:
            return Ending(Status.STALLED, self._why_no_further())
        if state.residual_norm == 0 and state.objective.is_residual_norm:
            return Ending(Status.STALLED, "It is exactly zero.")
        return None

    def exhausted(self, column_norms: Array | None = None, rounding: float = 0.0) -> Ending:
        """The method can do no more. A gtol that the user did not set gives way to rounding.

        `column_norms` come from a solve with the entries, whose x is no longer than need be.
        `rounding` is what that has added to the stationarity in the course of measuring it.
        """
        state = self.state
        accuracy = f"Evaluations are accurate to about {state.system.precision:.0e}"
        if state.limits.gtol_is_default:
            if state.stationarity <= self.attainable_gtol(column_norms) + rounding:
                detail = f"{accuracy}, so gtol was taken as {state.stationarity:.0e}."
                return self._ending(Status.STATIONARY, detail)
            # The backward error is then within the precision: A x = b, as far as A is defined.
            floor = 0.0 if column_norms is None else self._rounding(column_norms)
            is_rounding = state.residual_norm <= min(floor, _MOST_FLOOR * state.b_norm)
            asks_for_more = state.limits.level < state.system.precision * state.b_norm
            is_rounding &= small_rows.misfit(state, state.residual).overall <= _MOST_FLOOR
            # Within bounds, x may be far longer than need be, and its rounding would excuse much.
            is_short = state.objective.is_least_squares
            if state.fresh and is_rounding and is_short and not asks_for_more:
                detail = f"{accuracy}, and the residual is no more than the rounding of A x."
                return self._ending(Status.STATIONARY, detail)
        return Ending(Status.STALLED, self._why_no_further())

    def conclude(self, evidence: Evidence) -> Ending:
        """The outer loop can do no more."""
        state = self.state
        if state.fresh and state.residual_norm < evidence.floor:
            # A tolerance that the user has set is not met, but nothing is left to gain.
            status = Status.STATIONARY if state.limits.level else Status.RESIDUAL
            return Ending(status, "The residual is no more than the noise of f.")
        if state.fresh and state.objective.is_noise(state.data_residual, evidence.optimality):
            return Ending(Status.DISCREPANCY, "That is the noise as the loss defines it.")
        is_met = state.objective.seeks_noise_level and state.fresh and self.is_at_noise_level
        if evidence.is_regularised and is_met:
            return Ending(Status.DISCREPANCY)
        is_best_fit = state.objective.is_residual_norm  # only a final solution gives evidence
        stationarity.certify(state, evidence.optimality, is_best_fit=is_best_fit)
        if math.isinf(state.stationarity) and evidence.optimality <= state.limits.gtol:
            evidence = evidence._replace(obstacle=Ending(Status.STALLED))  # a remark says why
        ending = self.verdict() or self.exhausted(evidence.column_norms, evidence.rounding)
        return evidence.obstacle or ending if ending.status is Status.STALLED else ending

    def final(self, ending: Ending) -> Ending:
        """The last word, on a fresh residual: a run that was cut short may be there already."""
        if ending.status.converged:
            return ending
        state = self.state
        state.level = small_rows.level_for(state, state.residual, state.residual_norm)
        proven = [status for status in self._ask_now() if self._is_proven(status)]
        claim = self._ending(proven[0]) if proven else ending
        return claim if claim.status.converged else ending

    def attainable_gtol(self, column_norms: Array | None = None) -> float:
        """gtol, or if the user did not set it, at least the cosine that rounding explains."""
        state = self.state
        norms = column_scales.remembered_norms(state) if column_norms is None else column_norms
        share = self._rounding(norms) / (state.residual_norm or 1.0)
        gives_way = state.limits.gtol_is_default and share <= _MOST_ROUNDING
        return max(state.limits.gtol, ROUNDING_PEAK * share if gives_way else 0.0)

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

    @property
    def is_at_noise_level(self) -> bool:
        state = self.state
        return norm(state.residual[: state.system.data_rows]) <= state.objective.noise_level

    def _ending(self, status: Status, detail: str = "") -> Ending:
        """A stationary point is the minimum of the whole objective; this says what that means."""
        objective = self.state.objective
        if status is not Status.STATIONARY or objective.is_least_squares:
            return Ending(status, detail)
        if objective.seeks_noise_level:
            meaning = "x is optimal for the strength that leads there."
            is_met = self.is_at_noise_level
            return Ending(Status.DISCREPANCY, meaning) if is_met else Ending(Status.STALLED)
        terms = {
            "the loss": objective.loss is not None,
            "the penalty": objective.is_penalised,
            "the bounds": objective.bounds is not None,
        }
        *first, last = filter(terms.get, terms)
        listed = f"{', '.join(first)} and {last}" if first else last
        sentences = [f"That takes {listed} into account.", detail]
        if objective.loss is not None and objective.loss.convex() is not objective.loss:
            sentences.append("The loss is not convex, so the minimum is a local one.")
        if objective.strength and objective.noise_level:
            sentences.append("The strength was given, so noise_level played no part.")
        return Ending(status, " ".join(filter(None, sentences)))

    def _rounding(self, column_norms: Array | None) -> float:
        """The error of A x. It goes by the terms, which may dwarf their sum."""
        state = self.state
        terms = 0.0 if column_norms is None else norm(column_norms * state.x)
        return state.system.precision * max(state.b_norm, terms)

    def _statuses(self) -> list[Status]:
        """What the criterion says; it is asked only where it may fire, and once for each x."""
        state, limits = self.state, self.state.limits
        if not (
            limits.opaque
            or state.residual_norm <= limits.level
            or state.stationarity <= limits.gtol
            or state.iteration >= limits.maxiter
        ):
            return []
        moment = (state.iteration, state.fresh, state.stationarity)
        if moment == self._asked and limits.opaque:
            return self._valid(self._fired)
        self._asked = moment
        return self._ask_now()

    def _ask_now(self) -> list[Status]:
        state = self.state
        now = self.progress(state.x, state.iteration, state.evaluations, state.residual_norm)
        self._fired = self._stop._fired(now)
        return self._valid(self._fired)

    def _valid(self, fired: list[StopCriterion]) -> list[Status]:
        void = [Status.RESIDUAL] if small_rows.lag(self.state) else []
        if not self.state.objective.is_residual_norm:  # a small residual then proves nothing
            void = [Status.RESIDUAL, Status.DISCREPANCY]
        return [part._status for part in fired if part._status not in void]

    def _is_proven(self, status: Status) -> bool:
        """In single precision, a residual below the rounding of b is luck, not proof."""
        limits = self.state.limits
        if status is Status.STATIONARY or self._eps < _SINGLE or limits.opaque:
            return status.converged
        return status.converged and limits.level >= self._eps / 2 * self.state.b_norm

    def _why_no_further(self) -> str:
        state = self.state
        precision = state.system.precision
        explained = _DRIFT_SHARE * state.residual_norm + _DRIFT_ROUNDINGS * precision * state.b_norm
        if state.stagnation.drift > explained:
            return "Evaluations disagree with their sums: A may not be linear at the scale of x."
        return (
            f"Evaluations are accurate to about {precision:.0e}, which limits what can be reached "
            "and verified; loosen rtol or gtol."
        )
