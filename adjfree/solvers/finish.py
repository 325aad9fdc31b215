"""Finishing a run on a known matrix: `linalg` proposes, and evaluations of A decide.

On an ill-conditioned A, a point far from the least-squares solution can have a gradient within
gtol. So the gradient is put to the test only for a solution that `linalg` calls final.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from adjfree.core.result import Status
from adjfree.engine import gradient, overfitting
from adjfree.engine.ending import MODEL_AT_FAULT, Ending
from adjfree.engine.loop import Engine
from adjfree.engine.outcome import keep_as_best
from adjfree.engine.state import RunState
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.linalg.known import KnownMatrix
from adjfree.linalg.least_squares import Solution, solutions
from adjfree.linalg.regularise import cgls_iterates
from adjfree.solvers.known import as_known, embedded
from adjfree.solvers.model_entries import sparse_entries

_REFINEMENTS = 8  # each must halve the residual or the gradient, so few are ever needed
_AS_GOOD = 1.01  # a final solution is promised to 1%, and may replace an x that is no better
_AS_GOOD_AS_A_GUIDE = 2.0  # a guide may have gained this by fitting rounding errors
_FAINT = 30  # a column with up to so many times its share of the errors does the rank no harm
_MODEL_ROUNDINGS = 1e3  # a gap to the model beyond this many roundings is no rounding
_MOST_BLUR = 1e-4  # of a cosine by that rounding: single precision's, however imprecise A is
_CORNER_STEPS = 64  # of CGLS; at 0.1% noise or more, the residual has levelled off by then
_AMPLIFIED = 3  # times the size that b suggests; a smaller x is not worth those steps
_MOST_MARGIN = 0.02  # of the noise level; aiming lower would begin to fit the noise
_HOPELESS_GROWTH = 10  # of x since the corner: nine tenths of it are then noise
_TOO_ILL_CONDITIONED = Ending(
    Status.STALLED,
    "A is too ill-conditioned for an iteration, and no factorisation fits the memory and the "
    "time; raise those, or give damp=, penalty= or noise_level=.",
)


def finish(
    engine: Engine,
    known: KnownMatrix,
    memory: int,
    origin: Array | None = None,
    *,
    model: Model | None = None,
) -> Ending:
    """Solve for the shortest correction to `origin`, by default to the present x.

    If `known` stands for a `model`, its entries were inferred and not evaluated, so they prove
    nothing. Its `error` and `exact` must be as measured against this A.
    """
    state, noise, is_model = engine.state, engine.state.limits.noise, model is not None
    state.refresh()
    level, room = state.level, memory - known.nbytes
    if state.system.knowledge.needs_optimiser:
        from adjfree.solvers.penalised import finish_penalised  # slow to import

        return finish_penalised(engine, known, room, is_model=is_model)
    start = state.x if origin is None else origin
    right = state.residual + known.apply(state.x - start) if start.any() else state.system.b
    if origin is not None:
        keep_as_best(state)
    slack = _AS_GOOD if origin is None else _AS_GOOD_AS_A_GUIDE
    corner = _CornerSearch(state, known, right)
    remark = ""
    try:
        for used, solution in _solutions(state, known, right, room, model):
            remark = solution.remark
            ending = _propose(engine, used, start + solution.x, slack if solution.final else 1.0)
            corner.search_if_amplified(solution.x)
            if not ending and state.level < level / 2:  # the small rows need a closer fit
                break
            if ending or solution.final:
                return ending or _conclude(engine, used, solution, model)
            if is_model and noise and norm(right - used.apply(solution.x)) <= noise:
                return MODEL_AT_FAULT  # it has reached the noise level, and A has not
            if is_model and overfitting.is_fitting_noise(state, _HOPELESS_GROWTH):
                return Ending(Status.STALLED)
        else:
            return _TOO_ILL_CONDITIONED
    finally:  # also if a budget ends the run
        state.remark(remark)
    del solution  # and its factors
    return finish(engine, known, memory, model=model)


def _solutions(
    state: RunState, known: KnownMatrix, right: Array, memory: int, model: Model | None
) -> Iterator[tuple[KnownMatrix, Solution]]:
    """Each with the matrix that it is for: if an iteration on a model drags on, its entries."""
    limits, known = state.limits, _with_true_errors(state, known, model)
    has_entries_to_read = model is not None and model.matrix is None and not limits.noise

    def solutions_of(known: KnownMatrix, memory: int) -> Iterator[Solution]:
        return solutions(
            known,
            right,
            precision=state.system.precision,
            level=state.level,
            noise=limits.noise - (0 if model is None else _noise_margin(state, model.error)),
            gtol=limits.gtol,
            memory=memory,
            seconds_left=lambda: state.system.meter.seconds_left,
            weaker_gain=state.system.weaker_gain,
        )

    for solution in solutions_of(known, memory):
        yield known, solution
        if model is not None and has_entries_to_read:
            has_entries_to_read = False
            if (matrix := sparse_entries(model, memory // 2, state.pause)) is not None:
                break
    else:
        return
    memory -= matrix.data.nbytes + matrix.indices.nbytes
    known = as_known(state, embedded(state.system, matrix))
    known = _with_true_errors(state, known, model)
    for solution in solutions_of(known, memory - known.nbytes):
        yield known, solution


def _noise_margin(state: RunState, error: float) -> float:
    """How far below the noise level a model with this error must aim, for A to reach it too."""
    return min(error * state.b_norm, _MOST_MARGIN * state.limits.noise)


def _with_true_errors(state: RunState, known: KnownMatrix, model: Model | None) -> KnownMatrix:
    """Tell unknowns in small units from columns that are faint beside the errors of A.

    An FFT leaves errors of one size in all columns, and equilibration would blow them up. One
    evaluation, in which every column counts alike, shows that size.
    """
    system = state.system
    if system.matrix is not None or state.limits.noise or system.meter.left < 1:
        return known  # entries are exact, and the descent to a noise level does not equilibrate
    if model is not None and not model.exact:
        return known  # its own errors would pass for those of A
    if known.largest_norm <= _FAINT * known.least_norm:
        return known
    signs = np.random.default_rng(0).choice([-1, 1], system.d)
    x = (signs * (known.least_norm / known.scales)).astype(system.dtype)
    error = norm(system.apply(x) - known.apply(x))
    if error <= _FAINT * known.rounding(x, system.precision):
        return known
    return known.with_least_norm(min(error / norm(x) / system.precision, known.largest_norm))


def _propose(engine: Engine, known: KnownMatrix, x: Array, slack: float) -> Ending | None:
    """Move to x unless its residual is over `slack` times the present one."""
    state = engine.state
    ceiling = max(slack * state.residual_norm, state.level)
    is_promising = norm(state.residual - known.apply(x - state.x)) <= ceiling
    return engine.judge.verdict() if is_promising and engine.offer(x, ceiling) else None


def _conclude(
    engine: Engine, known: KnownMatrix, solution: Solution, model: Model | None
) -> Ending:
    state, judge = engine.state, engine.judge
    if solution.resolve and (ending := _refine(engine, known, solution.resolve)):
        return ending
    cosine, gap = known.stationarity(state.residual), 0.0
    tolerance = judge.attainable_gtol(known.column_norms)
    if model is not None:
        enough = max(tolerance - cosine, 0.0) or _MODEL_ROUNDINGS * state.system.precision
        gap = gradient.model_error_bound(state, known.apply, known.column_norms, enough)
    gradient.certify(state, cosine + gap)
    is_at_fault = gap > max(tolerance, _MODEL_ROUNDINGS * state.system.precision)
    is_at_fault |= model is not None and not model.exact
    blur = 0.0 if is_at_fault else min(gap, _MOST_BLUR)
    ending = judge.verdict() or judge.exhausted(known.column_norms, blur)
    return MODEL_AT_FAULT if is_at_fault and ending.status is Status.STALLED else ending


def _refine(engine: Engine, known: KnownMatrix, resolve: Callable[[Array], Array]) -> Ending | None:
    """Iterative refinement, which also mends what an operator's slight nonlinearity leaves."""
    state = engine.state
    residual = cosine = math.inf
    for _ in range(_REFINEMENTS):
        before, cosine = cosine, known.stationarity(state.residual)
        has_gained = cosine < before / 2 or state.residual_norm <= residual / 2
        if cosine <= state.limits.gtol / 2 or not has_gained:
            break
        residual = state.residual_norm
        # No worse but for rounding, or a tighter tolerance could cost some of the fit.
        slack = min(1 + known.rounding(state.x, state.system.precision) / residual, _AS_GOOD)
        if ending := _propose(engine, known, state.x + resolve(state.residual), slack):
            return ending
    return None


class _CornerSearch:
    """A direct solve jumps over the corner of the L-curve, so a few steps of CGLS look for it."""

    def __init__(self, state: RunState, known: KnownMatrix, right: Array) -> None:
        self._state, self._known, self._right = state, known, right
        self._curve = state.record(overfitting.LCurve)
        self._is_done = self._curve.corner is not None or not (right.any() and known.largest_norm)
        self._gain: float | None = None

    def search_if_amplified(self, x: Array) -> None:
        state, known, right = self._state, self._known, self._right
        if self._is_done or state.system.m > state.system.data_rows:
            return
        if self._gain is None:
            # In mixed units, x grows at the end of CGLS only because the small units come last.
            self._is_done = not _has_one_unit(known)
            self._gain = norm(known.adjoint(divided(right, norm(right))))
        if self._is_done or self._gain * norm(x) <= _AMPLIFIED * norm(right):
            return
        self._is_done, curve = True, overfitting.LCurve()
        iterates = cgls_iterates(known.apply, known.adjoint, right, 0.0)
        for steps, (iterate, _) in enumerate(islice(iterates, _CORNER_STEPS), 1):
            if curve.is_due(steps):
                curve.add(steps, norm(right - known.apply(iterate)), norm(iterate), state.b_norm)
            if curve.corner is not None:
                self._curve.corner = curve.corner
                return


def _has_one_unit(known: KnownMatrix) -> bool:
    """Whether the columns are alike in norm, but for a few at the edges of an image."""
    norms = known.column_norms[known.column_norms > 0]
    low, high = np.quantile(norms, [0.1, 0.9], method="nearest")
    return bool(high <= _FAINT * low)
