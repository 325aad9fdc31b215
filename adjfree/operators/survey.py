"""The few evaluations that every solve spends on getting to know the operator."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.errors import InputError
from adjfree.engine.meter import Meter
from adjfree.engine.system import Survey
from adjfree.linalg.arrays import Array, divided, epsilon, norm, real_type, working_type

TOLERATED_DEFECT = 1e-3
_SEED = 20230602  # not the user's generator: the checks must not shift its stream


@dataclass(frozen=True, eq=False)
class Trial:
    """One test of A(αp + βq) = αAp + βAq. α + β is not 1, so an offset shows too."""

    first: Array
    image: Array
    defect: float
    gains: tuple[float, ...]
    precision: float  # of the type that came back
    symmetric: bool = False


def survey_matrix(matrix: Any, dtype: np.dtype[Any]) -> Survey:
    frobenius = norm(matrix.data if sparse.issparse(matrix) else matrix.ravel("K"))
    weights = np.cos(np.arange(matrix.shape[1], dtype=real_type(dtype)))
    gain = frobenius / math.sqrt(matrix.shape[1])
    return Survey(dtype, epsilon(dtype), gain, frobenius, _fingerprint(matrix @ weights))


def survey_function(meter: Meter, dtype: np.dtype[Any], *, real_unknowns: bool) -> Survey:
    """Find the type and the accuracy, and refuse a map that is not linear. Budget permitting."""
    if meter.left < 1:
        return Survey(dtype, epsilon(dtype))
    trial = try_linearity(meter, real_type(dtype) if real_unknowns else dtype)
    turned_complex = trial.image.dtype.kind == "c" and dtype.kind != "c" and not real_unknowns
    if turned_complex and meter.left >= 2:
        gap = norm(meter.one(1j * trial.first, reserved=True) - 1j * trial.image)
        trial = replace(trial, defect=max(trial.defect, gap / (norm(trial.image) or gap or 1.0)))
    if not trial.defect <= TOLERATED_DEFECT:
        raise InputError(diagnose(meter, trial))
    return Survey(
        working_type(dtype, trial.image.dtype),
        max(trial.precision, 2 * trial.defect),
        math.hypot(*trial.gains) / math.sqrt(len(trial.gains)),
        max(trial.gains),
        _fingerprint(trial.image),
        trial.symmetric,
    )


def try_linearity(meter: Meter, x_type: np.dtype[Any]) -> Trial:
    """Three evaluations, or just the first if the budget would leave the solver none."""
    alpha, beta = 0.75, (-1.0 + 0.75j if x_type.kind == "c" else -1.25)
    first, second = (_vector(meter.operator.shape[1], x_type, index) for index in (0, 1))
    images = meter.few([first, second, alpha * first + beta * second][: 3 if meter.left > 3 else 1])
    precision = epsilon(working_type(images[0].dtype))
    dtype = working_type(x_type, *(image.dtype for image in images))
    images = [image.astype(dtype, copy=False) for image in images]
    if len(images) == 1:
        return Trial(first, images[0], 0.0, (norm(images[0]) / norm(first),), precision)
    image, other, gap = images
    sizes = norm(image), norm(other)
    gap -= alpha * image
    gap -= beta * other
    defect = norm(gap) / (math.hypot(*sizes) or norm(gap) or 1.0)
    symmetric = len(image) == len(first) and (
        abs(complex(np.vdot(second, image)) - complex(np.vdot(other, first))) <= 1e-4 * sizes[0]
    )
    gains = sizes[0] / norm(first), sizes[1] / norm(second)
    return Trial(first, image, defect, gains, precision, symmetric)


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


def _vector(size: int, dtype: np.dtype[Any], index: int) -> Array:
    """A normal vector that is the same in every run."""
    parts = np.random.default_rng([_SEED, index]).standard_normal(size * (1 + (dtype.kind == "c")))
    if real_type(dtype) == np.float32:  # few digits, so that αp + βq is exact
        parts = (np.round(parts * 4096) / 4096).astype(np.float32)
    return parts.view(dtype)
