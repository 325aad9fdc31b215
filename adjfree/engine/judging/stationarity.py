"""Measuring the stationarity of x against A itself: by an adjoint, a pass, or beside a model."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from adjfree.engine.calling import passes
from adjfree.engine.judging import column_scales, small_rows
from adjfree.engine.records import Record
from adjfree.engine.reporting import chosen
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, divided, inner, norm, row_norms
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.norms import OVERESTIMATE, estimated_column_norms

_ADJOINT_MARGIN = 4  # the adjoint's own error may take up a quarter of gtol
_RISK = 1e-12  # of a bound from random vectors being too low
_MOST_SAMPLES = 24  # the bound is then 5 times the root mean square, and hardly falls further
_FEW_SAMPLES = 4  # give a norm to within a factor of two, nine times in ten
_EXACT_MODEL = 100  # roundings: an exact model may be off by 20, and a bound is 5 times that
_MODEL_ROUNDINGS = 1e3  # a gap to the model beyond this many roundings is no rounding
_MOST_EXCUSED = 1e-4  # of a cosine, by that rounding: single precision's, however imprecise A is


@dataclass(eq=False)
class GradientPass(passes.Pass):
    key: ClassVar[str] = "gradient pass"
    gradient: Array | None = None
    norms: Array | None = None


@dataclass(eq=False)
class Confirmation(Record):
    """How far a Krylov method has gone beyond gtol, to show that its x is a best fit.

    `residual_norm` and `iteration` are those of the last real fall at a small gradient.
    """

    key: ClassVar[str] = "confirmation"
    is_under_way: bool = False
    is_done: bool = False
    residual_norm: float = math.inf
    iteration: int = 0


def certify(state: RunState, cosine: float, *, is_best_fit: bool = False) -> None:
    """Record the largest cosine of a column with the fresh residual as the stationarity of x.

    `is_best_fit` says that least squares has been solved to its end. Otherwise the cosine is all
    the evidence, and under the default gtol it must also speak for the small rows.
    """
    system, is_residual_norm = state.system, state.objective.is_residual_norm
    if not state.fresh or (is_residual_norm and not state.residual_norm):
        return
    if is_residual_norm and system.gain:
        # The rounding of r is in every cosine; nothing below its share can be vouched for.
        floor = system.precision / 2 * (state.b_norm / state.residual_norm)
        cosine = max(cosine, floor / math.sqrt(system.m))
    is_best_fit |= state.record(Confirmation).is_done
    if is_best_fit or not small_rows.are_overlooked(state, cosine):
        state.stationarity = cosine
        state.retract(small_rows.OVERLOOKED)
    elif cosine <= state.limits.gtol:
        state.remark(small_rows.OVERLOOKED)


def adjoint_will_do(state: RunState) -> bool:
    """Whether there is an adjoint that is exact enough for gtol."""
    system = state.system
    return system.adjoint_error / math.sqrt(system.m) <= state.limits.gtol / _ADJOINT_MARGIN


def by_adjoint(state: RunState) -> None:
    adjoint_norms(state)
    certify(state, cosine_bound(state, state.system.adjoint(_unit_residual(state))))


def cosine_bound(state: RunState, gradient: Array) -> float:
    """From Aᴴr / ‖r‖, with room for the error of estimated column norms; inf without any."""
    kept = state.record(column_scales.ColumnNorms)
    if kept.norms is None:
        return math.inf
    return (1 if kept.exact else OVERESTIMATE) * column_scales.largest_cosine(gradient, kept.norms)


def adjoint_norms(state: RunState) -> Array:
    """The column norms; unless they are known, by E|(Aᴴy)ⱼ|² = ‖aⱼ‖² for a normal y."""
    if (norms := column_scales.remembered_norms(state)) is None:
        system = state.system
        norms = estimated_column_norms(system.adjoint, system.m, system.dtype)
        column_scales.remember_norms(state, norms, exact=False)
    return norms


def can_pass(state: RunState) -> bool:
    under_way = state.find(GradientPass)
    return passes.can_finish(state, under_way.column if under_way else 0, not state.fresh)


def by_pass(state: RunState) -> None:
    found = state.record(GradientPass)
    if found.gradient is None or found.norms is None:
        found.gradient, found.norms = np.zeros(state.dim), np.zeros(state.dim)
    unit = _unit_residual(state)
    for indices in passes.chunks(state, found):
        block = state.system.columns(indices)
        found.gradient[indices], found.norms[indices] = np.abs(inner(block, unit)), row_norms(block)
        del block
    norms = column_scales.remembered_norms(state, exact=True)
    if norms is None:
        norms = column_scales.remember_norms(state, found.norms, exact=True)
    certify(state, column_scales.largest_cosine(found.gradient, norms))
    state.forget(GradientPass)


class ModelError(NamedTuple):
    """How far the cosines of A's columns with r may be from those of a model's."""

    bound: float
    excused: float  # the part of it that is put down to rounding
    is_rounding: bool  # if not, a better model may lead further


def model_error(
    state: RunState, model: Matrix, tolerance: float, cosine: float, is_exact: bool
) -> ModelError:
    """For a model whose own largest cosine is `cosine`, where that of A may be `tolerance`."""
    precision = state.system.precision
    enough = max(tolerance - cosine, 0.0) or _MODEL_ROUNDINGS * precision
    if is_exact and state.limits.gtol_is_default:
        enough = max(enough, min(_EXACT_MODEL * precision, _MOST_EXCUSED))
    useful = max(tolerance, _MODEL_ROUNDINGS * precision)
    bound = _sampled_bound(state, model, enough, useful)
    is_rounding = is_exact and bound <= useful
    return ModelError(bound, min(bound, _MOST_EXCUSED) if is_rounding else 0.0, is_rounding)


def gradient_error(state: RunState, model: Matrix) -> float:
    """An estimate of ‖(A − model)ᴴ r‖ / ‖modelᴴ r‖, for the residual r of the data alone."""
    system, unit = state.system, _unit_residual(state)
    unit[system.data_rows :] = 0
    rng = np.random.default_rng(system.meter.count)
    vectors = (rng.standard_normal(system.d).astype(system.dtype) for _ in range(_FEW_SAMPLES))
    gaps = np.array([inner(system.apply(w) - model.apply(w), unit) for w in vectors])
    return norm(gaps) / math.sqrt(_FEW_SAMPLES) / (norm(model.adjoint(unit)) or math.nan)


def _sampled_bound(state: RunState, model: Matrix, enough: float, useful: float) -> float:
    """The bound of a `ModelError`, from a few evaluations.

    With wⱼ normal over ‖aⱼ‖, ⟨r, (A − model) w⟩ / ‖r‖ is normal, and its deviation σ is the
    norm of those differences. The root mean square of k samples is below tσ with a chance under
    (t√e)ᵏ. Samples are drawn until the bound is down to `enough`, or can no longer come down to
    `useful`. Columns that the model holds to be zero are tested on their own, as A may have them
    in any unit.
    """
    system, unit, norms = state.system, _unit_residual(state), model.column_norms
    rng = np.random.default_rng(system.meter.count)  # vectors that the model has not seen
    if not norms.all() and not column_scales.are_void(state, np.flatnonzero(norms == 0)):
        return math.inf
    scales = 1 / np.where(norms > 0, norms, np.inf)
    total, bound = 0.0, math.inf
    for count in range(1, _MOST_SAMPLES + 1):
        w = (scales * rng.standard_normal(system.d)).astype(system.dtype)
        total = math.hypot(total, abs(inner(system.apply(w) - model.apply(w), unit)))
        bound = total * math.sqrt(math.e / count) * _RISK ** (-1 / count)
        if bound <= enough or total > useful:  # the bound is never below the total
            break
    return bound


def _unit_residual(state: RunState) -> Array:
    """Under a loss, the gradient comes from its slopes and not from the residual itself."""
    if (loss := chosen.objective(state).loss) is None:
        return divided(state.residual, state.residual_norm)
    slopes = loss.slopes(state.data_residual)
    rows = np.pad(state.system.embed(slopes), (0, state.system.m - state.system.data_rows))
    return divided(rows, norm(rows) or 1.0)
