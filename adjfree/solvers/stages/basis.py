"""Stages that solve in a reduced basis: instead of a pass, or for want of one."""

import math
from typing import ClassVar

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.result import Status
from adjfree.engine.calling import passes
from adjfree.engine.judging import overfitting
from adjfree.engine.judging.ending import Ending
from adjfree.engine.reporting.outcome import BestPoint
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.solvers import kept_model
from adjfree.solvers.outer.loop import outer_loop
from adjfree.solvers.reduced import account
from adjfree.solvers.reduced.coefficients import suits_a_basis
from adjfree.solvers.reduced.images import GrowingBasis, KeptBasis
from adjfree.solvers.reduced.surrogate import FIRST_SIZE, BasisSurrogate
from adjfree.solvers.stages.base import Departure, HandOver, Stage, origin
from adjfree.solvers.stages.whole_columns import CaptureStage, ProbeStage, release_memory
from adjfree.structures.reduced_basis import NAME, is_meant_by

_CHEAP_PASS = 500  # unknowns; a basis could save too little of so short a pass
_MOST_FUNCTIONS, _MOST_SPENT = 0.25, 0.5  # of a pass: in the basis, and in the whole run so far
_CHECKS = 16  # evaluations that a pass needs besides its columns, and a trial besides its basis
_FEWEST = 4  # evaluations: the probe, a test, and two functions
_HELPED = 0.5  # of the residual; an earlier stage that has left more is not built upon
_GOOD_MODEL = 0.1  # an error with which another model serves bounds and penalties better


class BasisStage(Stage):
    """Without the budget for a pass, a regularised x. With it, a cheap try at the noise level."""

    key: ClassVar[str] = "basis"

    def applies(self, state: RunState) -> bool:
        if not _is_pass_next(state):
            return _may_stand_in(state)
        return _is_worth_a_try(state) or bool(state.find(KeptBasis))

    def run(self, engine: Engine) -> Ending | HandOver:
        state, stages = engine.state, list(engine.state.stages)
        is_short = not _is_pass_next(state)
        if is_short and state.system.meter.left < _FEWEST and not state.find(KeptBasis):
            return Ending(Status.MAX_EVALUATIONS)  # a random step or two may only amplify noise
        outcome: Ending | HandOver = HandOver()
        if is_short or _is_worth_a_try(state):
            outcome = self._solve(engine, GrowingBasis(state), is_short)
        if isinstance(outcome, HandOver):
            state.stages[:] = stages  # a look in vain is no method
        if isinstance(outcome, HandOver) or outcome.status.converged:
            state.forget(KeptBasis)
        return outcome

    def _solve(self, engine: Engine, basis: GrowingBasis, is_short: bool) -> Ending | HandOver:
        state, meter = engine.state, engine.state.system.meter
        most = basis.capacity if is_short else min(basis.capacity, len(basis) + _allowance(state))
        # On a grid, steps along the cosines do better than a few of them at once, and need no room.
        fewest = 1 if is_short and state.system.geometry.points is not None else FIRST_SIZE
        if most < min(fewest, state.dim, meter.left):
            return HandOver(for_now=is_short)
        if refusal := self._prepare(state, basis):
            return refusal
        if not (is_short or basis.is_smoothing()):
            if basis.has_stated_order:
                return HandOver()
            basis.enlarge(1)
            return HandOver(_hint(basis))
        was_descending = state.stages[-1:] == ["coarse"]
        state.begin(BasisStage.key)
        release_memory(state)
        basis.evaluate_probe()
        if basis.kept.start is None:
            _choose_start(state, basis.kept, may_build_on_x=is_short and not was_descending)
        if_short = None
        if is_short:
            is_late = passes.can_finish(state, extra=2)
            if_short = Status.MAX_SECONDS if is_late else Status.MAX_EVALUATIONS
            state.forget(BestPoint)  # the smallest residual is not the best x here
        if not is_short:
            most = min(most, max(len(basis), int(_MOST_FUNCTIONS * state.dim)))
        ending = None
        try:
            surrogate = BasisSurrogate(state, basis, most, if_short)
            ending = outer_loop(engine, surrogate)
        finally:  # also if the clock or Ctrl-C ends the run
            is_in_vain = ending is not None and ending.status is Status.STALLED and not is_short
            if len(basis) and not is_in_vain:
                _keep_model(state, basis, is_final=ending is not None and ending.status.converged)
        if is_in_vain:
            return HandOver(
                "" if surrogate.fit.is_trusted and surrogate.fit.meets_level else _hint(basis)
            )
        return ending

    def _prepare(self, state: RunState, basis: GrowingBasis) -> HandOver | None:
        return None


class GivenBasis(BasisStage):
    """`model=` from a run in a basis, or `structure=` that asks for one. No search comes first."""

    key: ClassVar[str] = "given basis"

    def applies(self, state: RunState) -> bool:
        return _is_asked_for(state) and super().applies(state)

    def _prepare(self, state: RunState, basis: GrowingBasis) -> HandOver | None:
        model, system = state.learning.model, state.system
        if model is None or len(basis):
            return None
        if model.shape != (math.prod(system.meter.b_shape), system.d):
            raise InputError(
                f"the model belongs to another operator: it maps {model.x_shape} to "
                f"{model.b_shape}, but A maps {system.x_shape} to {system.meter.b_shape}"
            )
        if basis.adopt(model):
            return None
        return HandOver(
            "The model does not match A: it belongs to another operator, or A has changed."
        )


class BasisAfterOverflow(BasisStage):
    """A pass whose columns did not fit the memory may have left too little for another."""

    key: ClassVar[str] = "basis after overflow"

    def applies(self, state: RunState) -> bool:
        return not passes.can_finish(state) and super().applies(state)


def _is_asked_for(state: RunState) -> bool:
    model = state.learning.model
    return is_meant_by(state.learning.structure if model is None else model.structure)


def _is_pass_next(state: RunState) -> bool:
    probe = ProbeStage()
    return CaptureStage().applies(state) or (probe.can_serve(state) and probe.applies(state))


def _may_stand_in(state: RunState) -> bool:
    """Not after whole passes, which have seen more of A, nor for a good model of another kind."""
    model = state.model or state.learning.model
    has_model = model is not None and model.structure != NAME and model.error <= _GOOD_MODEL
    is_served = has_model and not state.objective.is_least_squares and origin(state) is not None
    return not is_served and ProbeStage.key not in state.stages


def _is_worth_a_try(state: RunState) -> bool:
    """Only the noise level can be proved without a pass."""
    objective = state.objective
    ends_at_noise = objective.seeks_noise_level or not objective.has_prior
    has_begun_passes = {CaptureStage.key, ProbeStage.key, "passes"} & set(state.stages)
    is_welcome = _is_asked_for(state) or (
        state.learning.structure == "auto" and state.dim > _CHEAP_PASS
    )
    is_provable = bool(objective.noise_level) and ends_at_noise and suits_a_basis(objective)
    return is_provable and is_welcome and not has_begun_passes


def _allowance(state: RunState) -> int:
    """The evaluations that a try may take, so that the pass remains possible."""
    meter = state.system.meter
    return int(min(_MOST_SPENT * state.dim - meter.count, meter.left - state.dim - _CHECKS))


def _choose_start(state: RunState, kept: KeptBasis, *, may_build_on_x: bool) -> None:
    """Where the stages began, unless one of them has found an x that is worth correcting."""
    departure = state.record(Departure)
    if may_build_on_x:
        overfitting.return_to_corner(state)
    state.forget(overfitting.CornerIterate)
    state.refresh()
    has_helped = state.residual_norm <= _HELPED * departure.residual_norm
    start = np.zeros_like(state.x) if departure.x is None else departure.x
    if may_build_on_x and has_helped and not overfitting.is_fitting_noise(state):
        start = state.x
    is_here = np.array_equal(start, state.x)
    kept.residual = state.residual.copy() if is_here else state.residual_at(start)
    kept.start = start.copy()
    state.forget(overfitting.LCurve)


def _keep_model(state: RunState, basis: GrowingBasis, *, is_final: bool) -> None:
    """Unless another is nearer to A. Until the end, a checkpoint holds the images already."""
    model, other = basis.model(), state.model
    if other is not None and other.structure != NAME and other.error < model.error:
        return
    if is_final:
        kept_model.keep(state, model)
    else:
        state.model = model


def _hint(basis: GrowingBasis) -> str:
    return account.POINTS_WOULD_HELP if account.would_gain_from_points(basis) else ""
