"""From the user's arguments to a System."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.operator import Operator
from adjfree.engine.meter import Meter
from adjfree.engine.system import System
from adjfree.linalg.arrays import Array, real_type, working_type
from adjfree.operators.matrix import MatrixOperator
from adjfree.operators.survey import survey_function, survey_matrix


def build_system(
    meter: Meter,
    b: Array,
    x0: Array | None,
    x_shape: tuple[int, ...],
    *,
    damp: float = 0.0,
    guide: Callable[[Array], Any] | None = None,
) -> System:
    operator = meter.operator
    dtype = working_type(b.dtype, operator.dtype, None if x0 is None else x0.dtype)
    real_unknowns = x0 is not None and x0.dtype.kind != "c"
    if isinstance(operator, MatrixOperator):
        survey = survey_matrix(operator.matrix, dtype)
    else:
        survey = survey_function(meter, dtype, real_unknowns=real_unknowns)
    return System(
        meter, b, survey, x_shape=x_shape, real_unknowns=real_unknowns, damp=damp, guide=guide
    )


def check_data_shape(operator: Operator, b: Array) -> None:
    rows = operator.shape[0]
    if rows >= 0 and b.size != rows:
        raise InputError(f"b has the shape {b.shape}, but A has the shape {operator.shape}")


def speed_up(operator: Operator, b: Array, x0: Array | None, spare: int) -> tuple[Operator, int]:
    """A matrix in its fastest form, and the bytes that this takes of `spare`."""
    if not isinstance(operator, MatrixOperator):
        return operator, 0
    dtype = working_type(b.dtype, operator.dtype, None if x0 is None else x0.dtype)
    return operator.prepared(dtype, spare)


def data_shape(
    operator: Operator, x_shape: tuple[int, ...]
) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type of b, where there is no b to tell: by a call if need be."""
    dtype = working_type(operator.dtype)
    if operator.shape[0] >= 0:
        return (operator.shape[0],), dtype
    ones = np.ones(math.prod(x_shape), real_type(dtype))
    image = checks.finite_array(
        "what the operator returned", Meter(operator, ()).call(operator.apply, ones)
    )
    return image.shape, working_type(image.dtype)
