"""The few evaluations that every solve spends on getting to know the operator."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.errors import Finished, InputError
from adjfree.engine.calling import row_sizes
from adjfree.engine.calling.meter import Meter
from adjfree.engine.calling.system import Survey
from adjfree.linalg.arrays import Array, divided, epsilon, norm, real_type, working_type
from adjfree.operators.real_pairs import OnlyRealLinear, RealPairs

TOLERATED_DEFECT = 1e-3  # single precision and finite differences pass; 1% of noise does not
# Short in binary, so that αp + βq is exact. α + β is not 1, so an offset shows too.
ALPHA, BETA, _COMPLEX_BETA = 0.75, -1.25, -1.0 + 0.75j
_ASYMMETRY = 1e-4  # of ‖A p‖: above rounding in single precision; an unsymmetric A gives about 1
_SINGLE = epsilon(np.dtype(np.float32))
_BFLOAT16, _FLOAT16 = 8, 11  # their significant bits
_SHORT_ROUNDINGS = 4  # the defect of a linear map that rounds its input, its terms and its result
_SLAB = 4096  # numbers that are looked at together; the first slab nearly always decides
_LUCK = 1 / 30  # the rounding of a few numbers can be this far below its bound
_EXPLAINS = 0.1  # of the defect: a cause this large is of its order, and far above rounding
_SEED = 20230602  # not the user's generator: the checks must not shift its stream

CLIPS = (
    "It may clip, threshold or normalise. Switch that off (scikit-image: clip=False), "
    "or take it out of A"
)
_NONLINEAR = "adjfree.solve_nonlinear(f, b, x0) fits a map as it is, also an affine one"


@dataclass(frozen=True, eq=False)
class LinearityTest:
    """One test of A(αp + βq) = αAp + βAq."""

    first: Array
    image: Array
    defect: float
    gains: tuple[float, ...]
    precision: float  # of the numbers that came back
    symmetric: bool = False
    row_exponents: Array | None = None

    @property
    def tolerated_defect(self) -> float:
        """The defect up to which the map counts as linear."""
        return max(TOLERATED_DEFECT, _SHORT_ROUNDINGS * self.precision)


def survey_matrix(matrix: Any, dtype: np.dtype[Any]) -> Survey:
    frobenius = norm(matrix.data if sparse.issparse(matrix) else matrix.ravel("K"))
    weights = np.cos(np.arange(matrix.shape[1], dtype=real_type(dtype)))
    gain = frobenius / math.sqrt(matrix.shape[1])
    return Survey(dtype, epsilon(dtype), gain, frobenius, _fingerprint(matrix @ weights))


def survey_function(meter: Meter, dtype: np.dtype[Any], *, real_unknowns: bool) -> Survey:
    """Find the type and the accuracy, and refuse a map that is not linear. Budget permitting."""
    if isinstance(pairs := getattr(meter.operator, "inner", None), RealPairs):
        meter.count = meter.settled = meter.count + pairs.spent
        meter.started = pairs.started
    if meter.left >= 1:
        with suppress(Finished):  # time ran out in waiting for workers; the run will say so
            return _survey(meter, dtype, real_unknowns)
    return Survey(dtype, epsilon(dtype))


def _survey(meter: Meter, dtype: np.dtype[Any], real_unknowns: bool) -> Survey:
    test = try_linearity(meter, real_type(dtype) if real_unknowns else dtype)
    dtype = working_type(dtype, test.image.dtype)
    if dtype.kind == "c" and not real_unknowns and meter.left >= 2:
        test = _try_turning(meter, test)
    if not test.defect <= test.tolerated_defect:
        raise InputError(diagnose(meter, test))
    return Survey(
        dtype,
        _precision(meter, test),
        math.hypot(*test.gains) / math.sqrt(len(test.gains)),
        max(test.gains),
        _fingerprint(test.image),
        test.symmetric,
        test.row_exponents,
    )


def try_linearity(meter: Meter, x_type: np.dtype[Any]) -> LinearityTest:
    """Three evaluations, or just the first if the budget would leave the solver none."""
    beta = _COMPLEX_BETA if x_type.kind == "c" else BETA
    first, second = (_vector(meter.operator.shape[1], x_type, index) for index in (0, 1))
    images = meter.few([first, second, ALPHA * first + beta * second][: 3 if meter.left > 3 else 1])
    precision = epsilon(working_type(images[0].dtype))
    dtype = working_type(x_type, *(image.dtype for image in images))
    images = [image.astype(dtype, copy=False) for image in images]
    if len(images) == 1:
        return LinearityTest(first, images[0], 0.0, (norm(images[0]) / norm(first),), precision)
    if epsilon(x_type) < _SINGLE and all(map(_holds_singles, images)):
        precision = _SINGLE
    short = _short_precision(images)
    image, other, gap = images
    sizes = norm(image), norm(other)
    gap -= ALPHA * image
    gap -= beta * other
    symmetric = len(image) == len(first) and (
        abs(complex(np.vdot(second, image)) - complex(np.vdot(other, first)))
        <= _ASYMMETRY * sizes[0]
    )
    gains = sizes[0] / norm(first), sizes[1] / norm(second)
    defect = share(gap, math.hypot(*sizes))
    # The test's single-precision vectors have few digits, so their exact images may have too.
    if epsilon(x_type) < _SINGLE or defect > _SINGLE:
        precision = max(precision, short)
    row_exponents = row_sizes.sampled_exponents(image, other, gap, max(precision, 2 * defect))
    return LinearityTest(first, image, defect, gains, precision, symmetric, row_exponents)


def share(gap: Array, size: float) -> float:
    """‖gap‖ / size; any gap at all is the whole of a size of 0."""
    return norm(gap) / (size or norm(gap) or 1.0)


def _try_turning(meter: Meter, test: LinearityTest) -> LinearityTest:
    """For complex unknowns: is A(i p) = i A p? If not, A may be linear over the reals."""
    if test.first.dtype.kind == "c" and test.defect <= test.tolerated_defect:
        return test  # the complex β has shown it
    size = norm(test.image)
    turned = meter.one(1j * test.first, reserved=True)
    defect = share(turned - 1j * test.image, size)
    if defect > test.tolerated_defect and meter.left >= 0:
        gap = meter.one((ALPHA + 1j * BETA) * test.first, reserved=True)
        gap = gap - ALPHA * test.image - BETA * turned
        if share(gap, math.hypot(size, norm(turned))) <= test.tolerated_defect:
            raise OnlyRealLinear(meter, working_type(test.image.dtype, np.dtype(np.complex64)))
    return replace(test, defect=max(test.defect, defect))


def _precision(meter: Meter, test: LinearityTest) -> float:
    """The relative error of an evaluation, which the type of its result may hide."""
    defect = test.defect
    if test.precision < _SINGLE <= epsilon(test.first.dtype) and meter.left > 1:
        # x will be double, but the test's vectors had so few digits that no rounding need show.
        image = meter.one(test.first / np.float64(math.pi), reserved=True)
        defect = max(defect, share(math.pi * image - test.image, norm(test.image)))
    if _LUCK * _SINGLE <= defect <= _SINGLE:
        return max(_SINGLE, 2 * defect)
    return max(test.precision, 2 * defect)


def _holds_singles(image: Array) -> bool:
    """Whether these doubles are single-precision numbers, which they never are by chance."""
    parts = image.view(real_type(image.dtype))
    return bool(parts.any()) and np.array_equal(parts, parts.astype(np.float32))


def _short_precision(images: list[Array]) -> float:
    """The rounding unit of bfloat16 or float16, if all the numbers fit one of them; else 0."""
    for bits in (_BFLOAT16, _FLOAT16):
        if all(_fits(image.view(real_type(image.dtype)), bits) for image in images):
            return 2.0**-bits
    return 0.0


def _fits(numbers: Array, bits: int) -> bool:
    """Whether the numbers, not all zero, have at most this many significant bits."""
    slabs = (numbers[start : start + _SLAB] for start in range(0, len(numbers), _SLAB))
    return bool(numbers.any()) and not any((np.frexp(s)[0] * 2**bits % 1).any() for s in slabs)


def repeat_error(meter: Meter, test: LinearityTest) -> float:
    """The relative difference between two evaluations of the same vector."""
    return share(test.image - meter.one(test.first, reserved=True), norm(test.image))


def diagnose(meter: Meter, test: LinearityTest) -> str:
    """Say in what way the map is not linear, with up to two more evaluations."""
    if meter.left >= 0 and (change := repeat_error(meter, test)) > _EXPLAINS * test.defect:
        return (
            f"A is not repeatable: two calls on the same x differ by {change:.1e} of the result. "
            "Fix its random seed, or reset what it keeps between calls"
        )
    defect = f"A is not linear: A(αp + βq) and αAp + βAq differ by {test.defect:.1e} of their size"
    if meter.left >= 0:
        offset = meter.one(np.zeros_like(test.first), reserved=True).astype(test.image.dtype)
        if norm(offset) > _EXPLAINS * test.defect * norm(test.image):
            return (
                f"{defect}, and A(0) is not 0. If it is affine, subtract A(0) from A and from b"
                f". {_NONLINEAR}"
            )
    if test.image.dtype.kind == "c":
        return f"{defect}. If it is linear for real x only, pass a real x0. {_NONLINEAR}"
    return f"{defect}. {CLIPS}. {_NONLINEAR}"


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
