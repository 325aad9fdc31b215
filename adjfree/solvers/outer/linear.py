"""The surrogate for a linear A: the user's matrix, an adjoint, captured columns or a model.

On an ill-conditioned A, a point far from the minimum can have a gradient within gtol. So the
gradient is put to the test only for a proposal that `minimise` calls final.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from adjfree.core.result import Status
from adjfree.engine.calling import row_sizes
from adjfree.engine.judging import overfitting, small_rows, stationarity
from adjfree.engine.judging.ending import MODEL_AT_FAULT, Ending
from adjfree.engine.judging.judge import UNCONFIRMED, Evidence, gradient_shows_best_fit
from adjfree.engine.reporting import chosen
from adjfree.engine.reporting.outcome import keep_as_best
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.learning.model import Model
from adjfree.linalg import stacked_rows
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.minimise import minimise
from adjfree.linalg.proposal import Anchor, Proposal
from adjfree.linalg.stall import Stall
from adjfree.linalg.subproblem import ROUGH_GTOL, ROUGH_STEPS, Goal
from adjfree.solvers.outer import matrices
from adjfree.solvers.outer.corner import CornerSearch
from adjfree.solvers.outer.loop import Surrogate, outer_loop
from adjfree.solvers.outer.model_entries import sparse_entries

_CORRECTIONS = 12  # each must halve the residual or the gradient, so few are ever needed
_SHARE_OF_GTOL = 0.9  # the rest is left for the bound on a model's error
_AS_GOOD = 1.01  # a final solution is promised to 1%, and may replace an x that is no better
_AS_GOOD_AS_A_GUIDE = 2.0  # a guide may have gained this by fitting rounding errors
_MOST_MARGIN = 0.02  # of the noise level; aiming lower would begin to fit the noise
_HOPELESS_GROWTH = 10  # of x since the corner of the L-curve: nine tenths of it are then noise

MISSES_NOISE_LEVEL = Ending(
    Status.STALLED,
    "No strength was found that brings it down to noise_level, so the strength was estimated from "
    "the data, and x is optimal for that.",
)
_TOO_ILL_CONDITIONED = Ending(
    Status.STALLED,
    "A is too ill-conditioned for an iteration, and no factorisation fits the memory and the "
    "time; raise those, or give damp=, penalty= or noise_level=.",
)


def solve_on(
    engine: Engine,
    matrix: Matrix,
    memory: int,
    origin: Array | None = None,
    *,
    model: Model | None = None,
) -> Ending:
    """Run the outer loop on a `LinearSurrogate`."""
    return outer_loop(engine, LinearSurrogate(engine, matrix, memory, origin, model=model))


class LinearSurrogate(Surrogate):
    """It improves by correcting the data for the difference between `matrix` and A at x.

    Parameters
    ----------
    origin
        Where several x fit equally, the one nearest to this is wanted; by default to the present x.
    model
        What `matrix` was made of, if its entries were inferred and not evaluated, so that they
        prove nothing. Its `error` and `exact` must be as measured against this A.
    adjoint
        The true adjoint of w·A, at whatever cost. It corrects that of an inexact matrix.
    """

    def __init__(
        self,
        engine: Engine,
        matrix: Matrix,
        memory: int,
        origin: Array | None = None,
        *,
        model: Model | None = None,
        adjoint: Callable[[Array], Array] | None = None,
    ) -> None:
        self._state, self._judge, self._objective = (
            engine.state,
            engine.judge,
            engine.state.objective,
        )
        self._matrix, self._memory, self._model = matrix, memory - matrix.nbytes, model
        self._adjoint, self._has_scaled_rows = adjoint, False
        self._is_rough = _is_rough(engine.state, model)
        self._gtol = max(engine.state.limits.gtol, ROUGH_GTOL * self._is_rough)
        chosen.turn_to_matrix(engine.state, is_exact=model is None or model.exact)
        self._begin(origin if self._objective.is_least_squares else None)

    def _begin(self, origin: Array | None) -> None:
        state = self._state
        state.refresh()
        anchor = Anchor(state.x, state.residual)
        if origin is not None:
            keep_as_best(state)
            step = self._matrix.apply(state.x - origin) if origin.any() else None
            anchor = Anchor(origin, state.system.b if step is None else state.residual + step)
        self._slack = _AS_GOOD if origin is None else _AS_GOOD_AS_A_GUIDE
        self._anchor, self._level, self._corrections = anchor, state.level, 0
        self._gradients, self._residuals, self._optimality = Stall(), Stall(), math.inf
        self._last: Proposal | None = None
        self._obstacle: Ending | None = None
        self._corner: CornerSearch = CornerSearch(state, self._matrix, anchor)
        self._pending: Iterator[Proposal] = self._minimise()

    def proposals(self) -> Iterator[Proposal]:
        state = self._state
        for proposal in self._pending:
            self._last = proposal
            if proposal.residual is not None:
                yield proposal
                continue
            self._corner.search_if_amplified(proposal.x)
            predicted = state.residual - self._matrix.apply(proposal.x - state.x)
            if self.accepts(proposal, predicted):
                yield proposal
            self._obstacle = None if proposal.is_final else self._reason_to_stop(proposal)
            if self._obstacle or self._needs_closer_fit:
                return

    def accepts(self, proposal: Proposal, residual: Array) -> bool:
        state, slack = self._state, self._slack if proposal.is_final else 1.0
        if self._has_scaled_rows:
            size = norm(residual)
            return size < state.residual_norm or size <= small_rows.level_for(state, residual, size)
        return norm(residual) <= max(slack * state.residual_norm, state.level)

    def improve(self) -> bool:
        state, last = self._state, self._last
        if self._needs_closer_fit:
            self._begin(None)
            return True
        if last is None or last.optimality is None:
            return False
        anchor = self._present_anchor()
        self._optimality = last.optimality(anchor)
        has_gained = self._gradients.has_fallen(self._optimality)
        has_gained |= self._residuals.has_fallen(state.residual_norm)
        is_over = self._optimality <= _SHARE_OF_GTOL * self._gtol or not has_gained
        if self._objective.seeks_noise_level and not chosen.estimate(state):
            is_over &= self._judge.is_at_noise_level
        self._corrections += 1
        if is_over or last.correct is None or self._corrections >= _CORRECTIONS:
            return self._turn_to_small_rows(last)
        # No worse but for rounding, or a tighter tolerance could cost some of the fit.
        rounding = self._matrix.rounding(state.x, state.system.precision)
        self._slack = min(1 + rounding / (state.residual_norm or 1.0), _AS_GOOD)
        self._pending = last.correct(anchor)
        return True

    def evidence(self) -> Evidence:
        state, matrix, model, last = self._state, self._matrix, self._model, self._last
        if last is None or not last.is_final:
            return Evidence(obstacle=self._obstacle or _TOO_ILL_CONDITIONED)
        error = stationarity.ModelError(0.0, 0.0, is_rounding=True)
        if model is not None and state.residual_norm:
            tolerance = self._judge.attainable_gtol(matrix.column_norms)
            error = stationarity.model_error(
                state, matrix, tolerance, self._optimality, model.exact
            )
        optimality, obstacle = self._optimality + error.bound, None
        if not error.is_rounding:
            chosen.doubt_estimate(state)  # the model's error has passed for noise in it
            obstacle = MODEL_AT_FAULT
        elif last.is_in_doubt and optimality <= self._judge.attainable_gtol(matrix.column_norms):
            return Evidence(obstacle=Ending(Status.STALLED, UNCONFIRMED))
        elif last.residual is not None:
            obstacle = _why_no_optimum(state, last, optimality)
        return Evidence(optimality, matrix.column_norms, error.excused, obstacle)

    @property
    def is_solved(self) -> bool:
        """Whether `minimise` has met its goal, which makes x optimal for the matrix."""
        last = self._last
        return bool(last and last.is_final and (last.correct or self._objective.is_least_squares))

    @property
    def _needs_closer_fit(self) -> bool:
        """Whether the judge has lowered the level since the start, because small rows lag."""
        return self._state.level < self._level / 2

    def _turn_to_small_rows(self, last: Proposal) -> bool:
        """Fit the rows that are lost in the rounding of the large ones, on a common scale.

        That is another problem, unless A x = b has a solution. So its x must fit better, or be
        within the tolerance on every row.
        """
        state, system = self._state, self._state.system
        is_plain = self._objective.seeks_least_residual and system.m == system.data_rows
        is_open = small_rows.lag(state) and self._optimality > state.limits.gtol
        if self._has_scaled_rows or not (is_plain and is_open):
            return False
        assert system.row_exponents is not None
        scales = row_sizes.equilibrating_scales(system.row_exponents, system.dtype)
        matrix = stacked_rows.with_row_scales(self._matrix, scales, self._memory)
        goal = Goal(
            state.limits.gtol,
            self._memory - matrix.nbytes,
            system.precision,
            seconds_left=lambda: system.meter.seconds_left,
        )
        found = minimise(self._objective, matrix, Anchor(state.x, scales * state.residual), goal)
        self._pending = (
            replace(last, x=each.x, remark=each.remark, correct=None)
            for each in found
            if each.is_final
        )
        self._has_scaled_rows = True
        return True

    def _minimise(self) -> Iterator[Proposal]:
        """If an iteration on a model drags on, it is solved from its entries."""
        state, model = self._state, self._model
        proposals = self._minimise_on(self._matrix)
        if model and not self._matrix.has_entries and self._objective.seeks_least_residual:
            if (first := next(proposals, None)) is None:
                return
            yield first
            if first.is_final or model.matrix is not None:
                yield from proposals
                return
            if (entries := sparse_entries(model, self._memory // 2, state.pause)) is not None:
                matrix = matrices.from_entries(state, matrices.embedded(state, entries))
                self._memory -= entries.data.nbytes + entries.indices.nbytes + matrix.nbytes
                proposals = self._minimise_on(matrix)
        yield from proposals

    def _minimise_on(self, matrix: Matrix) -> Iterator[Proposal]:
        state, system, limits = self._state, self._state.system, self._state.limits
        if self._objective.seeks_least_residual:
            matrix = matrices.with_true_errors(state, matrix, self._model)
        self._matrix, noise = matrix, self._objective.noise_level
        if self._model is not None:  # it must aim lower, for A to reach the noise level too
            noise -= min(self._model.error * state.b_norm, _MOST_MARGIN * noise)
        goal = Goal(
            self._gtol,
            self._memory,
            precision=system.precision,
            level=state.level,
            noise=noise,
            excuses_rounding=limits.gtol_is_default,
            best_fit=not (self._is_rough or gradient_shows_best_fit(state, limits.gtol)),
            steps=ROUGH_STEPS if self._is_rough else math.inf,
            seconds_left=lambda: system.meter.seconds_left,
        )
        objective, estimate = chosen.objective(state), chosen.estimate(state)
        return minimise(
            objective, matrix, self._anchor, goal, estimate=estimate, weaker_gain=system.weaker_gain
        )

    def _present_anchor(self) -> Anchor:
        state = self._state
        if self._adjoint is None:
            return Anchor(state.x, state.residual)
        data = state.residual[: state.system.data_rows]
        return Anchor(state.x, state.residual, self._adjoint(divided(data, norm(data) or 1.0)))

    def _reason_to_stop(self, proposal: Proposal) -> Ending | None:
        """Why an iteration on a model should not go on from this point."""
        if self._model is None:
            return None
        start, right, _ = self._anchor
        noise = self._objective.noise_level
        if noise and norm(right - self._matrix.apply(proposal.x - start)) <= noise:
            return MODEL_AT_FAULT  # it has reached the noise level, and A has not
        is_hopeless = overfitting.is_fitting_noise(self._state, _HOPELESS_GROWTH)
        return Ending(Status.STALLED) if is_hopeless else None


def _is_rough(state: RunState, model: Model | None) -> bool:
    """Whether the model's own error rules out a proof, so that the last digits are of no use."""
    objective = state.objective
    is_quick = objective.is_least_squares or (objective.is_residual_norm and objective.noise_level)
    if model is None or model.exact or is_quick:
        return False
    return model.error * math.sqrt(state.dim / model.shape[0]) > state.limits.gtol > 0


def _why_no_optimum(state: RunState, last: Proposal, optimality: float) -> Ending:
    """For a descent within bounds or under a penalty, should the judge not be satisfied."""
    measured = f"The optimality conditions hold to {optimality:.0e}"
    if not state.limits.gtol:
        return Ending(Status.STALLED, f"{measured}, but no gtol asks for that.")
    if state.objective.seeks_noise_level and chosen.estimate(state) and last.correct:
        return MISSES_NOISE_LEVEL
    advice = (
        "a less extreme strength" if state.objective.is_penalised else "penalty= or noise_level="
    )
    return Ending(
        Status.STALLED,
        f"{measured}, not to gtol. The problem is too ill-conditioned for an iteration; {advice} "
        f"would help, or memory to factorise it. {last.loss.advice if last.loss else ''}".strip(),
    )
