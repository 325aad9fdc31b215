"""Tests linearity on the vectors that solvers send, where a map that passes on noise may fail.

A routine that clips to the range of its input, say, hardly ever clips a normal random vector,
and always clips a unit vector.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adjfree.core.errors import OperatorError
from adjfree.core.operator import Explicit
from adjfree.engine.calling.meter import Meter
from adjfree.linalg.arrays import Array, norm
from adjfree.operators.survey import ALPHA, BETA, CLIPS, LinearityTest, share

_SCALES = (2.0**8, 2.0**-8, 2.0**20, 2.0**-20)  # powers of 2, which change no rounding
_SPARSE_SHARE = 0.02  # far enough apart that neighbours do not hide each other
_ROUNDINGS = 100  # a defect of more precisions than this is not the rounding of a linear map
_DIFFERENCING = 1e-5  # finite differences are better than this; a larger defect excuses nothing
_MARGIN = 10  # on the error of finite differences, which is itself known only roughly
_HOPELESS = 0.1  # where so large a defect is to be expected, the test would tell nothing

_SATURATES = (
    "It may saturate, round or have an absolute tolerance. Switch that off, or let the "
    "function divide x by its norm and multiply the result by it"
)


class Failure(NamedTuple):
    defect: float
    advice: str


def first_failure(meter: Meter, test: LinearityTest) -> Failure | None:
    """Up to 13 evaluations, after `test` has been passed."""
    if isinstance(meter.operator, Explicit):
        return None
    kind = ""
    try:
        for kind, first, second in _pairs(meter.operator.x_shape, test.first.dtype):
            defect = _additivity(meter, test, first, second)
            if defect > _allowed(test, norm(first) / norm(test.first)):
                return _failure(kind, defect, CLIPS)
        for scale in _SCALES:
            if (allowed := _allowed(test, scale)) < _HOPELESS:
                kind = f"entries of size {scale:.0e}"
                image = meter.one(scale * test.first).astype(test.image.dtype) / scale
                if (defect := share(image - test.image, norm(test.image))) > allowed:
                    return _failure(kind, defect, _SATURATES)
    except OperatorError as error:
        return Failure(math.inf, f"A fails on {kind}, which solvers may send: {error}")
    return None


def _pairs(
    shape: tuple[int, ...], dtype: np.dtype[np.generic]
) -> Iterator[tuple[str, Array, Array]]:
    d, rng = math.prod(shape), np.random.default_rng(0)
    units = np.zeros((2, *shape), dtype)
    # Inside the domain, since a corner may not be seen at all.
    units[(0, *(size // 2 for size in shape))] = units[(1, *(size // 3 for size in shape))] = 1
    yield "unit vectors", units[0].reshape(-1), units[1].reshape(-1)
    del units
    first, second = (rng.random(d).astype(dtype) for _ in range(2))
    sparse = (np.where(v >= np.quantile(v, 1 - _SPARSE_SHARE), v, 0) for v in (first, second))
    yield "sparse vectors", next(sparse), next(sparse)
    yield "vectors of one sign", first, second


def _additivity(meter: Meter, test: LinearityTest, first: Array, second: Array) -> float:
    vectors = [first, second, ALPHA * first + BETA * second]
    one, other, mixed = (image.astype(test.image.dtype) for image in meter.few(vectors))
    # A vector in the null space gives pure rounding, so the size is at least a typical one.
    size = max(math.hypot(norm(one), norm(other)), max(test.gains) * norm(first))
    return share(mixed - ALPHA * one - BETA * other, size)


def _allowed(test: LinearityTest, scale: float) -> float:
    """The error of a finite difference grows both ways from the size of step that suits it."""
    if test.defect <= _ROUNDINGS * test.precision:
        return test.tolerated_defect
    growth = max(scale, 1 / scale)
    return max(test.tolerated_defect, _MARGIN * min(test.defect, _DIFFERENCING) * growth)


def _failure(kind: str, defect: float, advice: str) -> Failure:
    return Failure(defect, f"A is not linear on {kind}: it is off by {defect:.1e}. {advice}")
