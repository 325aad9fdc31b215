"""Stages that solve on a model of A: the user's, or one that is learned now."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from adjfree.core.result import Status
from adjfree.engine.judging import overfitting, stationarity
from adjfree.engine.judging.ending import MODEL_AT_FAULT, Ending
from adjfree.engine.judging.judge import Evidence
from adjfree.engine.records import Record
from adjfree.engine.reporting.outcome import end_at_corner
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.learning.box import MeteredBox
from adjfree.learning.model import Model
from adjfree.learning.search import GOOD_GUIDE, Search, is_worth_looking
from adjfree.learning.validation import MOST_EVALUATIONS, measure
from adjfree.linalg.arrays import epsilon
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.objective import Objective
from adjfree.solvers import kept_model
from adjfree.solvers.outer import matrices
from adjfree.solvers.outer.linear import LinearSurrogate
from adjfree.solvers.outer.loop import outer_loop
from adjfree.solvers.stages import following
from adjfree.solvers.stages.base import HandOver, Stage, can_afford_a_pass, origin
from adjfree.solvers.stages.guides import FEWEST_STEPS, before_a_pass, is_capture_next
from adjfree.structures import reduced_basis

_USELESS = 0.5  # an error from which a model is no guide; that of having none is 1
_CHANGED = 10  # times the error that it was learned with; chance does not explain more
_NEARLY_EXACT = 1e-4  # its solution then needs a correction or two, a guide an evaluation a step
_HIDDEN_BY_NOISE = 0.1  # of the noise; such an error adds half a percent to the residual
_WORTH_A_SOLVE = 100  # evaluations, to be spared the arithmetic on a model that may not do
_OPTIMISER_PRODUCTS = 5000  # about what bounds or a penalty take, so a shorter pass is cheaper
# Of the gradient that the penalty or the bounds hold. Under damping, x is then at most this far
# from the optimum of A, relative to its size. Under a penalty it is far nearer in practice.
_SLIGHT = 0.25
_NEAR = _SLIGHT / 4  # the error of a model that usually passes that test
_LEVELLED_OFF = Ending(
    Status.STALLED,
    explanation="The residual has levelled off on an inexact model, and a closer fit would mostly "
    "fit noise. Give penalty= or noise_level=, or set gtol yourself to ask for the optimum.",
)


@dataclass(eq=False)
class Learning(Record):
    """With this seed, a resumed run asks for the evaluations that its journal holds."""

    key: ClassVar[str] = "learning"
    seed: int | None = None


class GivenModel(Stage):
    """`model=`, after a test against A."""

    key: ClassVar[str] = "model"

    def applies(self, state: RunState) -> bool:
        model = state.learning.model
        is_whole = model is not None and model.structure != reduced_basis.NAME
        return is_whole and state.system.meter.left > MOST_EVALUATIONS

    def run(self, engine: Engine) -> Ending | HandOver:
        state, model = engine.state, engine.state.learning.model
        state.begin(self.key)
        box = _box(state)
        if model.is_live:  # its products are evaluations of this run's A, within this run's budget
            model = model._live_on(box.apply)
            state.learning = replace(state.learning, model=model)
        found = measure(box, model)
        precision = state.system.precision
        # A model from single precision is no longer exact in double, though A is the same.
        should_be_exact = model.exact and epsilon(model.dtype) <= precision
        has_changed = found.error > _CHANGED * max(model.error, precision)
        if is_outdated := has_changed or (should_be_exact and not found.exact):
            state.remark(
                f"The model does not match A (its error is {found.error:.1e}): it belongs to "
                "another operator, or A has changed."
            )
        elif not model.is_live:
            kept_model.keep(state, model)
        measured = copy.copy(model)  # the user's own keeps its figures
        measured.error, measured.exact = found.error, found.exact
        should_learn = is_outdated or found.error > _SLIGHT
        return _use(engine, measured, model.evaluations, lambda: should_learn) or HandOver()


class Learn(Stage):
    """Find the structure of A, and refine a model of it for as long as that pays."""

    key: ClassVar[str] = "learn"
    keeps_a_journal: ClassVar[bool] = True

    def applies(self, state: RunState) -> bool:
        structure = state.learning.structure
        if structure == "auto":
            return is_worth_looking(state.dim)
        return structure != "dense" and not reduced_basis.is_meant_by(structure)

    def run(self, engine: Engine) -> Ending | HandOver:
        state, meter = engine.state, engine.state.system.meter
        stages, is_short_of_budget = list(state.stages), not can_afford_a_pass(state)
        state.begin(Learn.key)
        state.refresh()
        first = meter.count

        def show() -> None:
            to_go = search.expected - box.spent
            state.task = range(first, meter.count + to_go) if to_go > 0 else None
            state.pause()

        box = _box(state, show, with_journal=self.keeps_a_journal)
        search, unused = self._search(state, box), None
        for model in search.models():
            state.task = None
            state.remark(box.fault)
            if not model.is_live:
                kept_model.keep(state, model)
            unused = model
            if _is_refined_sooner(state, model, search):
                continue
            if ending := _use(engine, model, search.next_cost, search.is_worth_going_on):
                return ending
            if (
                _is_plain(state.objective)
                or _is_proof_due(engine)
                or not search.is_worth_going_on()
            ):
                unused = None  # else it may yet end the run, should the better model not come
        state.task = None
        if unused is not None and (ending := _use(engine, unused, math.inf, lambda: False)):
            return ending
        if search.best is None:
            state.stages[:] = stages  # a look in vain is no method
        is_news = is_short_of_budget or state.learning.structure != "auto"
        return HandOver(search.summary if is_news else "", for_now=is_short_of_budget)

    def _search(self, state: RunState, box: MeteredBox) -> Search:
        # Two steps of so good a guide are expected to reach the level.
        ample = math.sqrt(state.level / state.residual_norm) * state.objective.is_least_squares
        structure = state.learning.structure
        return Search(box, structure, with_pass=False, without=("symmetric",), guide_error=ample)


class OwnTranspose(Learn):
    """A symmetric A is its own adjoint. That comes last, as each product costs an evaluation."""

    key: ClassVar[str] = "symmetric"
    keeps_a_journal: ClassVar[bool] = False

    def applies(self, state: RunState) -> bool:
        system = state.system
        if not (system.survey.symmetric and state.learning.structure == "auto"):
            return False
        if not state.objective.is_least_squares:
            return state.dim > _OPTIMISER_PRODUCTS or not is_capture_next(state)
        # Otherwise the identity as a guide spans the same space in half the evaluations.
        return is_worth_looking(state.dim) and not (system.b_is_like_x and system.is_plain)

    def _search(self, state: RunState, box: MeteredBox) -> Search:
        return Search(box, "symmetric", with_pass=False)


def _is_plain(objective: Objective) -> bool:
    return objective.is_least_squares and not objective.has_prior


def _is_refined_sooner(state: RunState, model: Model, search: Search) -> bool:
    """Whether the next model costs less than a solve on this one, or its trial as a guide.

    A step may be expected to leave a share of the residual that is at least the model's error.
    """
    if not state.objective.is_least_squares:
        enough = _NEAR if state.objective.seeks_noise_level else GOOD_GUIDE
        return model.error > enough and search.next_cost <= _WORTH_A_SOLVE
    if (cost := search.next_cost) >= FEWEST_STEPS:
        return False
    return model.error > _NEARLY_EXACT and model.error**cost * state.residual_norm > state.level


def _use(
    engine: Engine, model: Model, alternative: float, is_better_near: Callable[[], bool]
) -> Ending | None:
    """None if the model leads no further.

    `alternative` is what a better one would cost, and `is_better_near` says if that is worth it.
    """
    state, system, objective = engine.state, engine.state.system, engine.state.objective
    if not model.error < _USELESS:
        return None
    is_plain = _is_plain(objective)
    is_hidden = model.error * state.b_norm <= _HIDDEN_BY_NOISE * objective.noise_level
    is_near = model.error <= (_NEARLY_EXACT if is_plain else _NEAR) or is_hidden or model.exact
    is_usable = (is_near and not model.is_live) or not objective.is_least_squares
    if is_usable:
        matrix, memory = matrices.from_model(state, model), state.model_room - model.nbytes
        surrogate = LinearSurrogate(engine, matrix, memory, origin(state), model=model)
        if (ending := outer_loop(engine, surrogate)) is not MODEL_AT_FAULT:
            if ending.status is Status.STALLED:
                end_at_corner(state)
            return ending
        if not (is_plain or _is_proof_due(engine, is_better_near)):
            if overfitting.is_fitting_noise(state, growth=1):  # bounds alone do not prevent that
                return _LEVELLED_OFF
            if surrogate.is_solved and (near := _end_near_optimum(engine, matrix, model)):
                return near
        del matrix, surrogate
    if not objective.is_least_squares or (is_usable and objective.seeks_least_residual):
        return None  # as a guide, it would lead no further than its own solution did
    terms = before_a_pass(state)._replace(patience=FEWEST_STEPS)
    if alternative < terms.alternative:
        ceiling = min(terms.ceiling, system.meter.count + max(alternative, FEWEST_STEPS))
        terms = following.Terms(FEWEST_STEPS, alternative, ceiling)
    own_guide = system.guide_by(lambda y: model.rmatvec(y.reshape(-1)))
    try:
        return following.follow(engine, terms, is_trusted=True)
    finally:
        system.guide_by(own_guide)


def _is_proof_due(engine: Engine, is_better_near: Callable[[], bool] = lambda: False) -> bool:
    """Whether to prove x optimal for A: if the user has set gtol, or if that is cheap."""
    state = engine.state
    if not state.limits.gtol_is_default:
        return True
    if state.objective.seeks_noise_level and engine.judge.is_at_noise_level:
        return False
    return (state.dim <= _OPTIMISER_PRODUCTS and is_capture_next(state)) or is_better_near()


def _end_near_optimum(engine: Engine, matrix: Matrix, model: Model) -> Ending | None:
    """At the optimum of an inexact model, unless that of A may lie elsewhere."""
    state = engine.state
    if not stationarity.gradient_error(state, matrix) <= _SLIGHT:
        return None
    state.remark(f"x is nearly optimal for a model of A whose error is {model.error:.0e}.")
    unproved = (
        "Only an exact model could prove x optimal, and that may take a pass of "
        f"{state.dim:,} evaluations. It would hardly change x; set gtol yourself to ask for it."
    )
    obstacle = Ending(Status.STALLED, explanation=unproved)
    return engine.judge.conclude(Evidence(obstacle=obstacle, is_regularised=True))


def _box(
    state: RunState, pause: Callable[[], None] | None = None, *, with_journal: bool = False
) -> MeteredBox:
    system, record = state.system, state.record(Learning)
    if record.seed is None:
        record.seed = int(state.rng.integers(1 << 62))
    return MeteredBox(
        system.meter,
        system.survey,
        system.x_shape,
        real_unknowns=system.dtype.kind != "c",
        memory=state.model_room,
        rng=np.random.default_rng(record.seed),
        pause=pause or state.pause,
        journal=state.learning.journal if with_journal else None,
        geometry=system.geometry,
    )
