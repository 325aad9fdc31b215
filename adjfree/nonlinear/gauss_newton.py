"""The surrogate for a nonlinear map: its Jacobian, within a trust region.

A step that gains less than predicted is corrected once for the curvature that it has met, which
costs one evaluation where a new Jacobian costs many. A dear Jacobian is kept for as long as it
predicts well. Only a fresh one can show that x is a minimum.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from adjfree.core.errors import OperatorError
from adjfree.engine.judging.judge import Evidence
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, is_finite, norm
from adjfree.linalg.proposal import Anchor, Proposal
from adjfree.linalg.stall import Stall
from adjfree.nonlinear.curvature import Curvature
from adjfree.nonlinear.differentiation import Differentiation
from adjfree.nonlinear.linearisation import Linearisation, Step, fall
from adjfree.nonlinear.promise import SLIGHT, Promise
from adjfree.nonlinear.simulator import Simulator
from adjfree.nonlinear.targets import Targets
from adjfree.nonlinear.trial import Trial
from adjfree.nonlinear.trust_region import GOOD, POOR
from adjfree.solvers.outer.loop import Surrogate

_MOST_FAILURES = 15  # in a row; the step is then a billionth of the first that failed
_LONGEST_CORRECTION = 0.5  # of the step; beyond that, terms of the third order count as much
CHEAP = 10  # evaluations; a Jacobian for no more than this is better renewed than tried when old
_WORTH = 1e-6  # as many steps on an old Jacobian as a new one costs must cut the error to this
# Damping takes several factorisations. For many unknowns, a step is only cut to the radius, unless
# so little is left of it that its direction must be in doubt.
_LARGE, _LEAST_SHARE = 1000, 0.01
_FEW = 10  # unknowns; so few cannot fit the curvature of f as if it were data
_MENDABLE = 0.5  # a Jacobian that errs by more along one step is as wrong in other directions
_PATIENCE = 20  # Jacobians that gain next to nothing together, after which the run ends
_TIE = 1e-4  # an iteration under a penalty gives the objective to about this share
_WORTH_A_STEP = 0.01  # of a residual that is already down to the noise of f


class GaussNewton(Surrogate):
    def __init__(self, state: RunState, simulator: Simulator, derivatives: Differentiation) -> None:
        self._state, self._simulator, self._derivatives = state, simulator, derivatives
        self._targets = Targets(state)
        self._region = derivatives.trust_region()
        # Objectives with different values of `f_scale` cannot be compared.
        self._progress: defaultdict[int, Stall] = defaultdict(partial(Stall, 1 - SLIGHT))
        self._renewals = 0
        self._is_creeping = self._is_straight = False
        self._failures = self._misses = 0
        self._curvature = Curvature(derivatives.sizes, derivatives.data_size)
        self._exit: Array | None = None  # a point below a saddle, which is the next step
        self._linearise()

    def proposals(self) -> Iterator[Proposal]:
        state, derivatives = self._state, self._derivatives
        self._anchor = anchor = Anchor(state.x, state.residual[: state.system.data_rows].copy())
        self._trial: Trial | None = None
        if self._exit is not None:
            self._first = self._step = self._tangent.to(self._exit, self._targets.objective, anchor)
            yield self._step.proposal
            return
        self._take_aim(norm(anchor.residual))
        whole = self._targets.whole_step(tangent := self._tangent, anchor)
        objective, self._was_fresh = self._targets.objective, derivatives.is_fresh
        self._promise = Promise(state, derivatives, tangent, self._targets, anchor, whole)
        if self._is_creeping or not self._promise.is_worth_trying(derivatives.staleness):
            return
        if self._was_fresh and not self._targets.aim:
            self._curvature.observe(tangent, objective, anchor, derivatives.sizes)
        if (rows := self._curvature.rows()) is not None:
            whole = (tangent := tangent.curved(rows)).step(objective, anchor)
        self._first = self._step = self._within_region(tangent, whole)
        yield self._step.proposal
        if self._was_fresh and (corrected := self._corrected(tangent)) is not None:
            self._step = corrected
            yield corrected.proposal

    def accepts(self, proposal: Proposal, residual: Array) -> bool:
        step, before, earlier = self._step, self._anchor.residual, self._trial
        self._residual = residual = residual[: len(before)].copy()
        if not is_finite(residual):
            self._trial = earlier or Trial(step)
            return False
        start, predicted = self._first.start, self._first.fall
        gained = fall(start, self._targets.objective.root(proposal.x, residual))
        if earlier is None:
            self._curvature.judge(step, proposal.x - self._anchor.x, gained)
        ratio = gained / predicted if predicted > 0 else 0.0
        if earlier is not None and ratio <= earlier.ratio:
            return False
        is_tie_enough = self._targets.reaches_level(norm(before), norm(residual))
        is_kept = gained > -_TIE * is_tie_enough
        mismatch = norm(residual - step.residual)
        nonlinearity = mismatch / (norm(before - step.residual) or 1.0)
        self._trial = Trial(step, is_kept, ratio, mismatch, nonlinearity)
        self._derivatives.observe(self._trial, self._simulator.latest)
        return is_kept

    def improve(self) -> bool:
        derivatives, trial = self._derivatives, self._trial
        if self._exit is not None:
            self._exit = None
            self._region.reset()
            return trial is not None and trial.is_kept and self._renew()
        if trial is None:
            promise = self._promise
            if self._is_creeping or promise.is_residual_noise() or promise.is_at_estimated_level():
                return False
            return self._look_closer() if derivatives.is_fresh else self._renew()
        self._count(trial)
        if self._was_fresh or trial.has_failed or trial.ratio >= POOR or derivatives.is_updated:
            self._region.adapt(trial)
        if self._promise.is_residual_noise():
            has_gained = trial.is_kept and trial.ratio * trial.step.fall > _WORTH_A_STEP
            return has_gained and not derivatives.is_only_rounding
        if trial.has_failed:
            return True
        if (
            self._was_fresh
            and trial.ratio < POOR
            and derivatives.finds_more_noise(trial, self._anchor.x)
        ):
            self._region.reset()
            return self._linearise()
        if not derivatives.is_fresh:
            return self._reuse() if self._predicts_well(trial) else self._renew()
        return (
            trial.is_kept or not self._promise.is_lost_in_errors(trial.step) or self._look_closer()
        )

    def evidence(self) -> Evidence:
        return self._promise.evidence(self._trial, is_creeping=self._is_creeping)

    def _take_aim(self, misfit: float) -> None:
        derivatives, objective = self._derivatives, self._state.objective
        is_regularised = objective.noise_level or objective.has_prior
        level = objective.noise_level if is_regularised else derivatives.estimated_level()
        is_cautious = not derivatives.is_affine and self._state.dim > _FEW
        self._targets.set_aim(level, misfit, is_cautious=is_cautious)
        if objective.noise_level and derivatives.enlarge(self._targets.aim):
            self._linearise()

    def _within_region(self, tangent: Linearisation, whole: Step) -> Step:
        objective, anchor = self._targets.objective, self._anchor
        share = self._region.radius / (whole.length or 1.0)
        is_large = share >= _LEAST_SHARE and self._state.dim > _LARGE and not self._targets.aim
        if share < 1 and (is_large or self._is_straight):
            return tangent.shortened(whole, objective, anchor, share)
        if share < 1 and objective.loss is not None:  # the damped steps end at this one
            whole = tangent.quadratic_step(objective, anchor)
        step = self._region.restrict(whole, partial(tangent.step, objective, anchor))
        return tangent.downhill(step, objective, anchor)

    def _corrected(self, tangent: Linearisation) -> Step | None:
        """The same step again, for data that make up for the curvature that it has met."""
        trial, step, (x, before, _) = self._trial, self._step, self._anchor
        if trial is None or trial.has_failed or trial.ratio >= GOOD:
            return None
        if (
            self._promise.is_noise(trial.mismatch)
            or self._state.limits.maxiter <= self._state.iteration
        ):
            return None
        anchor = Anchor(x, before + (self._residual - step.residual))
        corrected = tangent.step(
            self._targets.objective, anchor, step.damping, self._targets.landing
        )
        correction = tangent.length(corrected.proposal.x - step.proposal.x)
        hoped = fall(step.start, corrected.start - corrected.gain)
        is_promising = hoped > (trial.ratio + POOR) * step.fall
        if correction > _LONGEST_CORRECTION * step.length or not is_promising:
            return None
        return dataclasses.replace(corrected, start=step.start, gain=step.gain)

    def _count(self, trial: Trial) -> None:
        self._failures = self._failures + 1 if trial.has_failed else 0
        self._misses = self._misses + 1 if trial.ratio < POOR else 0
        # Damped steps may press x against the edge of what f takes, where the whole one leads away.
        if trial.ratio < GOOD:
            self._is_straight = trial.has_failed and not self._is_straight
        if self._failures == _MOST_FAILURES:
            last = self._simulator.last_failure
            raise OperatorError(
                f"f failed at {_MOST_FAILURES} ever shorter steps in a row. If x has reached the "
                f"edge of what f takes, give bounds=. The last time, {last}"
            ) from last.__cause__

    def _predicts_well(self, trial: Trial) -> bool:
        """Whether steps on the old Jacobian are a better use of evaluations than a new one."""
        cost = self._derivatives.jacobian.cost
        if cost > self._simulator.plannable:
            return self._misses < _MOST_FAILURES and (trial.is_kept or self._derivatives.is_updated)
        if cost <= CHEAP:
            return False
        if self._derivatives.is_updated:
            return trial.is_kept and trial.nonlinearity <= _MENDABLE
        # The ratio is one of squares, so the error of x shrinks by the root of what it misses.
        return trial.is_kept and abs(1 - trial.ratio) <= _WORTH ** (2 / cost)

    def _reuse(self) -> bool:
        return not self._derivatives.is_updated or self._linearise()

    def _renew(self) -> bool:
        self._renewals += 1
        progress = self._progress[self._targets.scales]
        idle = progress.idle_steps(self._promise.whole.start, self._renewals)
        self._is_creeping = idle > _PATIENCE
        self._derivatives.renew()
        return self._linearise()

    def _look_closer(self) -> bool:
        """A fresh Jacobian leads no further. Try a more precise one, or look for a saddle."""
        if self._derivatives.sharpen(is_proved=self._promise.is_kept_promise()):
            self._region.reset()
            return self._linearise()
        self._exit = self._promise.way_down(self._simulator)
        return self._exit is not None

    def _linearise(self) -> bool:
        derivatives = self._derivatives
        if derivatives.is_fresh:
            self._misses = 0
        self._tangent = Linearisation(
            self._state, self._simulator, derivatives.jacobian, derivatives.sizes
        )
        derivatives.is_updated = False
        return True
