"""The linear operators of SciPy and PyLops."""

from functools import cached_property
from typing import Any

import numpy as np

from adjfree.core import checks
from adjfree.core.operator import Operator
from adjfree.linalg.arrays import Array


class ForeignOperator(Operator):
    """Anything with `shape` and `matvec`. Their own `matmat` is a slower loop, so it is unused."""

    def __init__(self, wrapped: Any) -> None:
        self._wrapped = wrapped
        rows, columns = checks.shape("the shape of A", wrapped.shape)
        self.shape = (rows, columns)
        declared = getattr(wrapped, "dtype", None)
        self.dtype = None if declared is None else np.dtype(declared)

    @property
    def x_shape(self) -> tuple[int, ...]:
        """PyLops calls it `dims`, and a `Model` as we do."""
        stated = getattr(self._wrapped, "dims", None) or getattr(self._wrapped, "x_shape", None)
        return tuple(stated or super().x_shape)

    @cached_property
    def has_adjoint(self) -> bool:
        """They all have `rmatvec`; only a call tells whether there is anything behind it."""
        try:
            self._wrapped.rmatvec(np.zeros(self.shape[0], np.result_type(self.dtype, np.float32)))
        except (NotImplementedError, AttributeError, TypeError, RecursionError):
            return False
        return True

    def apply(self, x: Array) -> Array:
        return self._wrapped.matvec(x)  # type: ignore[no-any-return]

    def adjoint(self, y: Array) -> Array:
        return self._wrapped.rmatvec(y.reshape(-1))  # type: ignore[no-any-return]
