"""The least-squares problem as the methods see it: flat, of one type, damping included."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjfree.core.errors import OperatorError
from adjfree.core.operator import Explicit
from adjfree.engine.meter import Meter, returned_array
from adjfree.linalg.arrays import Array, epsilon, is_finite, real_type


@dataclass(frozen=True, eq=False)
class Survey:
    """What the first few evaluations tell about an operator."""

    dtype: np.dtype[Any]  # holds A, b and x
    precision: float  # the relative error of an evaluation
    gain: float = 0.0  # ‖A p‖ / ‖p‖ for a typical p
    frobenius: float = 0.0  # a lower bound on ‖A‖_F
    fingerprint: tuple[float, ...] = ()  # a few numbers that tell this operator from others
    symmetric: bool = False


class System:
    """min ‖A x − b‖² + damp²‖x‖², written as one undamped problem with m rows.

    Damping appends the rows damp·I. With real unknowns and complex data, each datum becomes two
    real rows. `data_rows` counts the rows that come from the operator.
    """

    def __init__(
        self,
        meter: Meter,
        b: Array,
        survey: Survey,
        *,
        x_shape: tuple[int, ...],
        real_unknowns: bool = False,
        damp: float = 0.0,
        guide: Callable[[Array], Any] | None = None,
    ) -> None:
        self.meter = meter
        self.x_shape = x_shape
        self.damp = damp
        self.has_guide = guide is not None
        self.survey = survey
        self.adjoint_error = math.inf  # finite once the adjoint has passed the dot test
        self.data_type = survey.dtype
        self.dtype = real_type(survey.dtype) if real_unknowns else survey.dtype
        self.precision = max(survey.precision, epsilon(self.dtype))
        self.d = meter.operator.shape[1]
        self.gain = math.hypot(survey.gain, damp)
        self.frobenius = math.hypot(survey.frobenius, damp * math.sqrt(self.d))
        data = self.embed(b.reshape(-1))
        self.data_rows = len(data)
        self.b = np.concatenate([data, np.zeros(self.d, self.dtype)]) if damp else data
        self.m = len(self.b)
        self._guide = guide

    @property
    def matrix(self) -> Any:
        """The entries of A, without damping, if the user gave them; else None."""
        operator = self.meter.operator
        return operator.matrix if isinstance(operator, Explicit) else None

    @property
    def is_square(self) -> bool:
        """Whether a residual can serve as a direction."""
        return self.data_rows == self.d and self.dtype == self.data_type

    @property
    def pair_bytes(self) -> int:
        """The size of one direction and its image."""
        return (self.m + self.d) * self.dtype.itemsize

    def embed(self, data: Array) -> Array:
        return np.ascontiguousarray(data, self.data_type).view(self.dtype)

    def apply(self, x: Array, *, reserved: bool = False) -> Array:
        image = self.meter.one(x, reserved=reserved)
        if image.dtype.kind == "c" and self.data_type.kind != "c":
            raise OperatorError("the operator returned complex values; pass a complex b")
        image = self.embed(image)
        return np.concatenate([image, self.damp * x]) if self.damp else image

    def apply_many(self, rows: Array) -> Array:
        images = self.meter.many(rows, self.data_type).view(self.dtype)
        return np.hstack([images, self.damp * rows]) if self.damp else images

    def apply_in_slabs(self, rows: Array, slab: int) -> Array:
        """`apply_many` for a block so wide that a copy of it would not fit."""
        meter, settled = self.meter, self.meter.settled
        meter.admit(len(rows))
        images = np.empty((len(rows), self.m), self.dtype)
        for start in range(0, len(rows), slab):
            meter.settled = settled  # a resumed run repeats the whole block
            images[start : start + slab] = self.apply_many(rows[start : start + slab])
        return images

    def data_columns(self, indices: Array) -> Array:
        """Columns of A, as rows, without the damping part."""
        return self.meter.columns(indices, self.dtype, self.data_type).view(self.dtype)

    def columns(self, indices: Array) -> Array:
        if not self.damp:
            return self.data_columns(indices)
        images = np.zeros((len(indices), self.m), self.dtype)
        images[:, : self.data_rows] = self.data_columns(indices)
        images[np.arange(len(indices)), self.data_rows + indices] = self.damp
        return images

    def adjoint(self, y: Array) -> Array:
        """Aᴴ y from the operator's own adjoint."""
        pulled = self._pull_back(self.meter.operator.adjoint, "adjoint", y)
        return pulled + self.damp * y[self.data_rows :] if self.damp else pulled

    def guide(self, y: Array) -> Array:
        """The user's guide applied to the data part of y; without one, the identity."""
        if self._guide is None:
            return y[: self.data_rows].copy()
        return self._pull_back(self._guide, "guide", y)

    def guide_by_adjoint(self) -> None:
        """Demote an adjoint that is not exact to a guide."""
        operator = self.meter.operator
        flat = operator.shape[0] >= 0
        self._guide = lambda y: operator.adjoint(y.reshape(-1) if flat else y)
        self.has_guide = True

    def _pull_back(self, function: Callable[[Array], Any], who: str, y: Array) -> Array:
        data = y[: self.data_rows].copy().view(self.data_type)
        if who == "guide" or self.meter.operator.shape[0] < 0:  # these see the shape of b
            data = data.reshape(self.meter.b_shape)
        x = returned_array(who, self.meter.call(function, data, who), self.x_shape, "x")
        x = np.array(x if self.dtype.kind == "c" else x.real, self.dtype, order="C").reshape(-1)
        if not is_finite(x):
            raise OperatorError(f"the {who} returned NaN or inf")
        return x
