"""Turns whatever the user calls A into an Operator."""

import math
from typing import Any

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.operator import Explicit, Operator
from adjfree.linalg.arrays import Array
from adjfree.operators.annotated import Annotated
from adjfree.operators.bare import BareOperator
from adjfree.operators.foreign import ForeignOperator
from adjfree.operators.function import FunctionOperator
from adjfree.operators.matching import in_unit, read
from adjfree.operators.matrix import MatrixOperator
from adjfree.operators.parts import Parts


def as_operator(
    A: Any,
    x_shape: Any,
    x0: Array | None = None,
    layout: tuple[Annotated, ...] = (),
    b_parts: Parts | None = None,
) -> tuple[Operator, tuple[int, ...]]:
    """The operator, and the shape of the unknown.

    `layout` is b and x, whose labels, mask and unit the operator's results are matched with.
    `b_parts` is b as it came, if that was a dict or a tuple of arrays of different shapes.
    """
    shape = None if x_shape is None else checks.shape("x_shape", x_shape)
    operator = _wrap(A, shape if shape is not None or x0 is None else x0.shape)
    if shape is None:
        shape = operator.x_shape
    elif math.prod(shape) != operator.shape[1]:
        raise InputError(f"x_shape is {shape}, but A takes the shape {operator.x_shape}")
    if x0 is not None and not checks.same_layout(x0.shape, shape):
        raise InputError(f"x0 has the shape {x0.shape}, but A takes the shape {shape}")
    if not isinstance(operator, Explicit):
        operator = BareOperator(operator, *layout, b_parts=b_parts)
    return operator, shape


def is_matrix(A: Any) -> bool:
    return not (isinstance(A, Operator) or hasattr(A, "matvec") or callable(A))


def _wrap(A: Any, x_shape: tuple[int, ...] | None) -> Operator:
    if isinstance(A, Operator):
        shape = getattr(A, "shape", None)
        if not (isinstance(shape, tuple) and len(shape) == 2 and shape[0] and shape[1] > 0):
            raise InputError(f"{type(A).__name__}.shape must be (m, d), not {shape!r}")
        return A
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return ForeignOperator(A)
    if not callable(A):
        return MatrixOperator.checked(in_unit(read("A", A), None, "x"))
    if x_shape is None:
        raise InputError("A is a function, so give x_shape, the shape that it takes, or x0")
    return FunctionOperator(A, x_shape)
