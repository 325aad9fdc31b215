"""The surrogate that improves by adding functions to a basis."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from adjfree.core.result import Status
from adjfree.engine.judging.ending import Ending
from adjfree.engine.judging.judge import Evidence
from adjfree.engine.state import RunState
from adjfree.linalg import stacked_rows
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.minimise import minimise
from adjfree.linalg.proposal import Anchor, Proposal
from adjfree.linalg.subproblem import ROUGH_GTOL, ROUGH_STEPS, Goal
from adjfree.solvers.outer import matrices
from adjfree.solvers.outer.loop import Surrogate
from adjfree.solvers.reduced import account
from adjfree.solvers.reduced.coefficients import SURPLUS, Coefficients, is_reducible, suits_a_basis
from adjfree.solvers.reduced.images import GrowingBasis

FIRST_SIZE = 24  # the halves of fewer functions show no trend
_GROWTH, _FAST_GROWTH = 1.25, 2.0  # near the noise level, and on the way to the budget's end
_SETTLED = 1e-3  # of x in the surplus: more functions would change nothing that one could see
_FREE_SHARE = 0.05  # of a pass is spent before a forecast counts; early ones are too gloomy
_TIME_SHARE = 0.6  # of the seconds left may go into evaluations; the rest is for solving
_MARGIN, _MOST_MARGIN = 1e-3, 0.02  # of the level; aiming lower would begin to fit the noise
_CORRECTIONS = 6  # each gains about a digit, if the basis is of any use


class BasisSurrogate(Surrogate):
    """It proposes from `basis`, which it may enlarge up to `most` functions.

    With `if_short`, the status of a run that cannot afford a pass, it proposes the best x that it
    has at each size. Without, it is on trial: it proposes only an x that settles the matter.
    """

    def __init__(
        self, state: RunState, basis: GrowingBasis, most: int, if_short: Status | None
    ) -> None:
        self._state, self._basis, self._if_short = state, basis, if_short
        self._is_reducible = is_reducible(state.objective)
        meter, noise = state.system.meter, state.objective.noise_level
        spare = 0 if self._is_reducible else min(_CORRECTIONS, meter.left // 4)
        self._most = int(min(most, len(basis) + meter.left - spare))
        self._deadline = meter.seconds + _TIME_SHARE * meter.seconds_left
        rounding = state.system.precision * state.b_norm
        self._level = state.level / 2
        if noise:
            self._level = noise - min(_MARGIN * noise + rounding, _MOST_MARGIN * noise)
        self._is_grown, self._corrections = False, 0
        self._last: Proposal | None = None
        if not len(basis):
            basis.enlarge(max(min(self._filled(FIRST_SIZE), self._most), 1))
        self.fit = Coefficients(state, basis, self._level)

    @property
    def has_proposed(self) -> bool:
        return self._last is not None

    def proposals(self) -> Iterator[Proposal]:
        if not self._is_grown:
            if self._if_short:
                yield self._in_the_span()
            return
        needs_all_of_x = not (self._is_reducible or self.fit.is_shrunk or self._are_bounds_idle())
        for proposal in self._on_the_model() if needs_all_of_x else [self._in_the_span()]:
            self._last = proposal
            yield proposal

    def accepts(self, proposal: Proposal, residual: Array) -> bool:
        """A correction must bring the residual nearer to where it was aimed."""
        return self._miss(residual) < self._miss(self._state.residual)

    def improve(self) -> bool:
        state, fit = self._state, self.fit
        if not self._is_grown:
            if self._basis.enlarge(self._next_size()):
                self.fit = Coefficients(state, self._basis, self._level, fit)
                return True
            self._is_grown = True
            return bool(self._if_short) or (fit.is_resolved and fit.is_trusted)
        self._corrections += 1
        if fit.is_shrunk or self._corrections > _CORRECTIONS or state.system.meter.left < 0:
            return False
        if state.objective.loss is not None:
            return False
        if not self._is_reducible:
            is_kept = self._last is not None and np.array_equal(self._last.x, state.x)
            return is_kept and self._miss(state.residual) > _MARGIN
        aim = state.objective.noise_level or state.level
        excess = norm(state.residual[: state.system.data_rows]) - aim
        if excess <= 0 or not fit.meets_level or fit.has_given_strength:
            return False
        self._level = max(self._level - 2 * excess, min(self._level, aim) / 2)  # A is imprecise
        self.fit = Coefficients(state, self._basis, self._level, fit)
        return True

    def evidence(self) -> Evidence:
        fit = self.fit
        explanation = ""
        if self._is_large_enough():
            explanation = account.NEEDS_A_PASS
        elif fit.size >= self._basis.capacity:
            explanation = account.NEEDS_ROOM
        is_regularised = self.has_proposed and self._state.objective.is_quadratic
        return Evidence(
            obstacle=Ending(self._if_short or Status.STALLED, explanation=explanation),
            is_regularised=is_regularised and fit.meets_level and not fit.is_shrunk,
        )

    def _next_size(self) -> int:
        state, fit, meter = self._state, self.fit, self._state.system.meter
        if self._is_large_enough() or (not self._if_short and self._is_in_vain()):
            return 0
        is_far = self._if_short and fit.size_needed() > self._most
        is_near = state.objective.noise_level and not is_far
        size = fit.size * (_GROWTH if is_near else _FAST_GROWTH)
        if fit.size < SURPLUS * fit.size_at_level < math.inf:
            size = SURPLUS * fit.size_at_level
        timely = fit.size + (self._deadline - meter.seconds) / max(meter.best_pace, 1e-9)
        return int(min(self._filled(math.ceil(size)), self._most, timely))

    def _is_large_enough(self) -> bool:
        fit = self.fit
        if not suits_a_basis(self._state.objective):
            return not self._has_more_to_give()
        if fit.is_resolved and not fit.is_shrunk:
            return True
        return fit.is_trusted and fit.surplus_share <= _SETTLED and not self._has_more_to_give()

    def _filled(self, size: int) -> int:
        """Rounded up so that no worker idles, if that does not double it."""
        concurrency = self._state.system.meter.operator.concurrency
        return size + min((len(self._basis) - size) % concurrency, size)

    def _has_more_to_give(self) -> bool:
        """Whether A responds to the functions outside the basis enough to show in the residual."""
        unexplained, whole = norm(self._basis.unexplained()), self._basis.kept.probe_image
        assert whole is not None
        share = self.fit.path.residual_norm(self.fit.strength) / self.fit.path.b_norm
        return unexplained > max(share, self._state.system.precision) * norm(whole)

    def _is_in_vain(self) -> bool:
        """Whether the images have ceased to fall off, or the level lies too far ahead."""
        fit, d = self.fit, self._state.dim
        latest = fit.reduction.images[int(fit.size / SURPLUS) :]
        outside = norm(self._basis.unexplained()) / math.sqrt(max(d - fit.size, 1))
        if fit.size < SURPLUS * fit.size_at_level < math.inf:
            return SURPLUS * fit.size_at_level > self._most
        if norm(latest.ravel()) / math.sqrt(len(latest)) <= math.sqrt(2) * outside:
            return True
        is_far = math.isinf(fit.size_at_level) and fit.size < fit.path.rows
        return is_far and fit.size >= _FREE_SHARE * d and fit.size_needed() > self._most

    def _are_bounds_idle(self) -> bool:
        """Whether bounds are all that the span cannot take, and its x keeps to them anyway."""
        objective, fit = self._state.objective, self.fit
        if objective.bounds is None or objective.is_penalised or objective.loss is not None:
            return False
        x = self._basis.kept.start + fit.reduction.basis.combine(fit.values())
        return np.array_equal(x, x.clip(*objective.bounds))

    def _in_the_span(self) -> Proposal:
        """The images are exact, so its residual is known, unless the bounds cut it."""
        state, system, fit, kept = self._state, self._state.system, self.fit, self._basis.kept
        values = fit.values()
        step = fit.reduction.basis.combine(values).astype(system.dtype)
        image = system.with_other_rows(system.embed(values @ fit.reduction.images), step)
        x, bounds = kept.start + step, state.objective.bounds_in(system.dtype)
        return Proposal(
            x if bounds is None else x.clip(*bounds),
            kept.residual - image,
            remark=account.of_the_fit(state, self._basis, fit, is_short=bool(self._if_short)),
            choice=fit.choice(),
            optimality=(lambda _: math.inf) if self._is_grown else None,
        )

    def _on_the_model(self) -> Iterator[Proposal]:
        """Bounds, `l1`, `tv` and losses are not solved in the span: the basis stands in for A.

        What it then misses of A x is corrected from evaluations, as for any inexact model.
        """
        state, last = self._state, self._last
        if last is None:
            proposals = self._minimise()
        else:
            anchor = Anchor(state.x, state.residual)
            corrected = last.correct(anchor) if last.correct else self._minimise()
            proposals = (replace(each, residual=None) for each in corrected if each.is_final)
        remark = account.of_the_fit(state, self._basis, self.fit, is_short=bool(self._if_short))
        for proposal in proposals:
            choice = proposal.choice if state.objective.is_penalised else None
            choice = choice and choice._replace(is_estimated=False)
            yield replace(proposal, remark=remark, choice=choice, is_semiconvergent=False)

    def _minimise(self) -> Iterator[Proposal]:
        state, system, kept = self._state, self._state.system, self._basis.kept
        objective = state.objective
        if objective.loss is None:
            objective = replace(objective, noise_level=self._aim)
        if not objective.is_penalised:
            ridge = (sparse.eye_array(state.dim, format="csr"),)
            objective = replace(objective, operators=ridge, quadratic=True, strength=None)
        model = self._basis.model()
        A = Matrix(matrices.embedded(state, model), pause=state.pause)
        goal = Goal(
            max(state.limits.gtol, ROUGH_GTOL),  # nothing is proved on a basis
            state.model_room - model.nbytes,
            precision=system.precision,
            steps=ROUGH_STEPS,
            seconds_left=lambda: system.meter.seconds_left,
        )
        assert kept.start is not None
        assert kept.residual is not None
        anchor = Anchor(kept.start, kept.residual)
        if self._last is not None:
            anchor = Anchor(state.x, state.residual)
        return minimise(objective, stacked_rows.with_rows(objective, A, 0), anchor, goal)

    @property
    def _aim(self) -> float:
        """The residual norm for a solve on the model: the noise level, or an estimate of it."""
        fit = self.fit
        if fit.meets_level and self._state.objective.noise_level:
            return self._level * (1 - _MOST_MARGIN / 4)  # corrections close in from either side
        return max(fit.path.noise_norm(fit.strength), self._level)

    def _miss(self, residual: Array) -> float:
        return abs(norm(residual[: self._state.system.data_rows]) / (self._aim or 1.0) - 1)
