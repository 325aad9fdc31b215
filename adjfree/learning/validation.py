"""The test of a model against A, on vectors that it has not seen."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adjfree.core.errors import InputError
from adjfree.learning.box import MeteredBox
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array, norm, real_type

# Two or three vectors, each of which may be repeated.
FEWEST_EVALUATIONS, MOST_EVALUATIONS = 2, 6
_OTHER_SCALE = 0.7310586  # no power of two, so that every rounding falls differently
_FAINT_SLACK = 8  # a faint column shares its rows, and so their rounding, with stronger ones
# A model that magnifies its own rounding is allowed as many of them as an evaluation is, up to
# the error at which it would have lost a third of its digits.
_OWN_ROUNDINGS, _MOST_OWN_ROUNDING = 20, 1e-10
_NOISES = 8  # a gap within this many times the measured rounding is rounding


@dataclass(frozen=True)
class Measurement:
    """`error` is ‖A v − model v‖ / ‖A v‖; `exact` says that nothing but rounding was found."""

    error: float
    exact: bool


def measure(box: MeteredBox, model: Model) -> Measurement:
    """Compare with A on two or three vectors, and repeat each if its gap may be rounding.

    The first gives the error. The second is scaled by the inverse column norms, so that a faint
    column counts as much as any. The third lies on the columns that the model holds to be zero.
    If the budget ends before them, the model is kept, but not as an exact one. Noisy
    evaluations can show no model to be exact, so they are compared on the first vector only.
    """
    if model.shape != (box.m, box.d):
        raise InputError(
            f"the model belongs to another operator: it maps {model.x_shape} to {model.b_shape}, "
            f"but A maps {box.x_shape} to {box.b_shape}"
        )
    rng = box.stream(f"measure {box.spent}")
    if model.calls_operator:
        return _measure_adjoint(box, model, rng)
    vector = _draw(box, rng)
    image, gap = _compare(box, model, vector)
    error = norm(gap) / (norm(image) or norm(gap) or 1.0)
    own_rounding = _OWN_ROUNDINGS * model._family.rounding_error(model._parameters)
    tolerance = max(box.tolerance, min(own_rounding, _MOST_OWN_ROUNDING))
    if box.is_noisy or not error <= tolerance:
        return Measurement(error if math.isfinite(error) else math.inf, False)
    if not _is_rounding(box, model, vector, image, gap, tolerance):
        return Measurement(error, False)
    for scales in _column_scales(model):
        vector = (_draw(box, rng) * scales).astype(box.dtype, copy=False)
        if box.meter.left < 1 or not _is_rounding(
            box, model, vector, *_compare(box, model, vector), _FAINT_SLACK * tolerance
        ):
            return Measurement(error, False)
    return Measurement(error, True)


def _draw(box: MeteredBox, rng: np.random.Generator) -> Array:
    """Random signs and sizes from ½ to 1½: no column can hide behind a small factor."""
    parts = 2 * rng.random(box.d * (1 + (box.dtype.kind == "c")), real_type(box.dtype)) - 1
    parts += np.copysign(0.5, parts)
    return np.asarray(parts.view(box.dtype))


def _compare(box: MeteredBox, model: Model, vector: Array) -> tuple[Array, Array]:
    image = box.evaluate_afresh(vector[None])[0]
    return image, image - model.matvec(vector)


def _column_scales(model: Model) -> Iterator[Array]:
    norms = model.column_norms
    # Beyond the square root of the type's range, a scaled vector could overflow inside A.
    null = norms <= norms.max() / math.sqrt(np.finfo(model.dtype).max)
    if not null.all():
        yield np.divide(norms.max(), norms, where=~null, out=np.zeros_like(norms))
    if null.any():
        yield null


def _is_rounding(
    box: MeteredBox, model: Model, vector: Array, image: Array, gap: Array, tolerance: float
) -> bool:
    """What the model lacks is linear, so it comes again at another scale; rounding does not."""
    is_small, gaps = _is_within(gap, tolerance, image), np.abs(gap)
    # Rows so faint that a norm overlooks them, or rows of nothing but rounding.
    missed = gaps > np.abs(image) / 2
    if is_small and not missed.any():
        return True
    if box.meter.left < 1:
        return False
    noise = _compare(box, model, _OTHER_SCALE * vector)[1] / _OTHER_SCALE - gap
    if not (is_small or _is_within(gap, _NOISES, noise)):
        return False
    repeated = np.abs(noise[missed]) < math.sqrt(box.tolerance) * gaps[missed]
    return bool(2 * np.count_nonzero(repeated) <= len(repeated))


def _is_within(gap: Array, factor: float, other: Array) -> bool:
    """In the largest entry too, or many rows could hide a single wrong one."""
    return norm(gap) <= factor * norm(other) and np.abs(gap).max() <= factor * np.abs(other).max()


def _measure_adjoint(box: MeteredBox, model: Model, rng: np.random.Generator) -> Measurement:
    """⟨y, A v⟩ − ⟨model.H y, v⟩ has about the size ‖A − model‖_F, and ‖A v‖ that of ‖A‖_F."""
    vectors = [_draw(box, rng) for _ in range(2)]
    duals = [rng.standard_normal(box.m, real_type(box.dtype)) for _ in range(2)]
    images = [model.matvec(vector) for vector in vectors]
    pulled = [model.rmatvec(dual) for dual in duals]
    wide = np.result_type(box.image_type, float)  # or the sums would add rounding of their own
    gaps = [
        np.vdot(dual.astype(wide), image) - np.vdot(back.astype(wide), vector)
        for dual, back in zip(duals, pulled, strict=True)
        for vector, image in zip(vectors, images, strict=True)
    ]
    error = norm(np.array(gaps)) / (math.sqrt(2) * norm(np.array(images)) or 1.0)
    return Measurement(error, error <= box.tolerance and not box.is_noisy)
