"""The few evaluations that every solve spends on getting to know the operator."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.arrays import Array, divided, epsilon, norm, real_type, working_type
from adjfree.core.errors import InputError, OperatorError
from adjfree.core.meter import Meter
from adjfree.core.system import Survey

TOLERATED_DEFECT = 1e-3
_SEED = 20230602  # not the user's generator: the checks must not shift its stream


@dataclass(frozen=True, eq=False)
class Trial:
    """One test of A(αp + βq) = αAp + βAq. α + β is not 1, so an offset shows too."""

    first: Array
    image: Array
    defect: float
    gains: tuple[float, float]
    symmetric: bool


def trial_vector(size: int, dtype: np.dtype[Any], index: int) -> Array:
    """A normal vector that is the same in every run."""
    rng = np.random.default_rng([_SEED, index])
    parts = rng.standard_normal(size * (2 if dtype.kind == "c" else 1))
    return parts.astype(real_type(dtype), copy=False).view(dtype)


def survey_matrix(matrix: Any, dtype: np.dtype[Any]) -> Survey:
    frobenius = norm(matrix.data if sparse.issparse(matrix) else matrix.ravel("K"))
    weights = np.cos(np.arange(matrix.shape[1], dtype=real_type(dtype)))
    gain = frobenius / math.sqrt(matrix.shape[1])
    return Survey(dtype, epsilon(dtype), gain, frobenius, _fingerprint(matrix @ weights))


def survey_function(meter: Meter, dtype: np.dtype[Any], *, real_unknowns: bool) -> Survey:
    """Find the type and the accuracy, and refuse a map that is not linear. Budget permitting."""
    if meter.left < 1:
        return Survey(dtype, epsilon(dtype))
    dim = meter.operator.shape[1]
    first = trial_vector(dim, real_type(dtype) if real_unknowns else dtype, 0)
    image = meter.one(first, reserved=True)
    precision = epsilon(working_type(image.dtype))
    dtype = working_type(dtype, image.dtype)
    image = image.astype(dtype, copy=False)
    gains, symmetric = [norm(image) / norm(first)], False
    if meter.left >= 3:
        trial = try_linearity(meter, first, image, real_type(dtype) if real_unknowns else dtype)
        if not trial.defect <= TOLERATED_DEFECT:
            raise InputError(diagnose(meter, trial))
        precision, gains = max(precision, 2 * trial.defect), list(trial.gains)
        symmetric = trial.symmetric
    gain = math.hypot(*gains) / math.sqrt(len(gains))
    return Survey(dtype, precision, gain, max(gains), _fingerprint(image), symmetric)


def try_linearity(meter: Meter, first: Array, image: Array, x_type: np.dtype[Any]) -> Trial:
    """Two more evaluations, given one vector and its image."""
    alpha, beta = 0.75, (-1.0 + 0.75j if x_type.kind == "c" else -1.25)
    second = trial_vector(len(first), x_type, 1)
    other = meter.one(second, reserved=True)
    if other.dtype.kind == "c" and image.dtype.kind != "c":
        raise OperatorError("the operator returned real values first and complex ones later")
    other = other.astype(image.dtype, copy=False)
    sizes = norm(image), norm(other)
    gains = sizes[0] / norm(first), sizes[1] / norm(second)
    symmetric = len(image) == len(first) and bool(
        abs(complex(np.vdot(second, image)) - complex(np.vdot(other, first))) <= 1e-4 * sizes[0]
    )
    second *= beta
    second += alpha * first
    other *= beta
    other += alpha * image
    gap = norm(other - meter.one(second, reserved=True))
    defect = gap / (math.hypot(*sizes) or gap or 1.0)
    return Trial(first, image, defect, gains, symmetric)


def repeat_error(meter: Meter, trial: Trial) -> float:
    """The relative difference between two evaluations of the same vector."""
    gap = norm(trial.image - meter.one(trial.first, reserved=True))
    return gap / (norm(trial.image) or gap or 1.0)


def diagnose(meter: Meter, trial: Trial) -> str:
    """Say in what way the map is not linear, with up to two more evaluations."""
    if meter.left >= 0 and (change := repeat_error(meter, trial)) > trial.defect / 10:
        return (
            f"A is not repeatable: two calls on the same x differ by {change:.1e} of the result. "
            "Fix its random seed, or reset what it keeps between calls"
        )
    defect = f"A is not linear: A(αp + βq) and αAp + βAq differ by {trial.defect:.1e} of their size"
    if meter.left >= 0:
        offset = meter.one(np.zeros_like(trial.first), reserved=True).astype(trial.image.dtype)
        if norm(offset) > trial.defect / 10 * norm(trial.image):
            return f"{defect}, and A(0) is not 0. If it is affine, subtract A(0) from A and from b"
    if trial.image.dtype.kind == "c":
        return f"{defect}. If it is linear for real x only, pass a real x0"
    return defect


def _fingerprint(image: Array) -> tuple[float, ...]:
    """The norm of an image, then two of its projections relative to that."""
    size = norm(image)
    unit = divided(image, size or 1.0).view(real_type(image.dtype))
    places = np.arange(len(unit), dtype=unit.dtype)
    return size, float(unit @ np.cos(places)), float(unit @ np.sin(places * 0.37))
