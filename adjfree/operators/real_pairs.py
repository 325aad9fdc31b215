"""A map of complex x that is linear over the reals only, as a linear map of 2d real numbers."""

from typing import Any

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.operator import Operator
from adjfree.engine.calling.meter import Meter
from adjfree.linalg.arrays import Array
from adjfree.linalg.real_form import joined, split


class OnlyRealLinear(InputError):
    """A(i x) is not i A x. `solve` starts again with `RealPairs`; other callers refuse."""

    def __init__(self, meter: Meter, dtype: np.dtype[Any]) -> None:
        super().__init__(
            "A is linear over the reals only, as conj(x) is. If x is real, pass a real x0; "
            "else let A take the real and the imaginary parts as one real array"
        )
        self.meter, self.dtype = meter, dtype


class RealPairs(Operator):
    """`inner` on the real and imaginary part of each unknown, side by side as in memory.

    `spent` evaluations, from the time `started` on, went into finding that this is needed. They
    count towards the run.
    """

    def __init__(self, inner: Operator, spent: int = 0, started: float = 0.0) -> None:
        self._inner, self.spent, self.started = inner, spent, started
        self.shape = (inner.shape[0], 2 * inner.shape[1])

    @property
    def concurrency(self) -> int:
        return self._inner.concurrency

    @property
    def has_adjoint(self) -> bool:
        return self._inner.has_adjoint

    def apply(self, x: Array) -> Array:
        return self._inner.apply(joined(x))

    def apply_many(self, rows: Array) -> Array:
        return self._inner.apply_many(joined(rows))

    def adjoint(self, y: Array) -> Array:
        return split(self._inner.adjoint(y)).reshape(-1)
