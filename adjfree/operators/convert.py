"""Turns whatever the user calls A into an Operator."""

import math
from typing import Any

from scipy import sparse

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.operator import Operator
from adjfree.linalg.arrays import Array
from adjfree.operators.foreign import ForeignOperator
from adjfree.operators.function import FunctionOperator
from adjfree.operators.matrix import MatrixOperator


def as_operator(A: Any, x_shape: Any, x0: Array | None = None) -> tuple[Operator, tuple[int, ...]]:
    """The operator, and the shape of the unknown."""
    shape = None if x_shape is None else checks.shape("x_shape", x_shape)
    operator = _wrap(A, shape if shape is not None or x0 is None else x0.shape)
    if shape is None:
        shape = operator.x_shape
    elif math.prod(shape) != operator.shape[1]:
        raise InputError(f"x_shape is {shape}, but A takes the shape {operator.x_shape}")
    if x0 is not None and not checks.same_layout(x0.shape, shape):
        raise InputError(f"x0 has the shape {x0.shape}, but A takes the shape {shape}")
    return operator, shape


def _wrap(A: Any, x_shape: tuple[int, ...] | None) -> Operator:
    if isinstance(A, Operator):
        shape = getattr(A, "shape", None)
        if not (isinstance(shape, tuple) and len(shape) == 2 and shape[0] and shape[1] > 0):
            raise InputError(f"{type(A).__name__}.shape must be (m, d), not {shape!r}")
        return A
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return ForeignOperator(A)
    if sparse.issparse(A) or not callable(A):
        return MatrixOperator.checked(A)
    if x_shape is None:
        raise InputError("A is a function, so give x_shape, the shape that it takes, or x0")
    return FunctionOperator(A, x_shape)
