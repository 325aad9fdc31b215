"""The least-squares problem as the methods see it: flat, of one type, with all its rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.checks import same_layout
from adjfree.core.errors import OperatorError
from adjfree.core.geometry import Geometry
from adjfree.core.operator import Explicit, unit_vectors
from adjfree.engine.calling import row_sizes
from adjfree.engine.calling.meter import Meter, returned_array
from adjfree.linalg.arrays import Array, epsilon, is_finite, norm, real_type
from adjfree.linalg.norms import column_norms
from adjfree.linalg.objective import Objective

_OTHER_MACHINE = 1e3  # precisions by which sums in another order may differ
_LOOSEST = 1e-2  # however imprecise A is, a larger difference is another operator
_PROJECTION_SLACK = 10  # a projection of a unit vector is less well determined than its norm


@dataclass(frozen=True, eq=False)
class Survey:
    """What the first few evaluations tell about an operator."""

    dtype: np.dtype[Any]  # holds A, b and x
    precision: float  # the relative error of an evaluation
    gain: float = 0.0  # ‖A p‖ / ‖p‖ for a typical p
    frobenius: float = 0.0  # a lower bound on ‖A‖_F
    fingerprint: tuple[float, ...] = ()  # a few numbers that tell this operator from others
    symmetric: bool = False
    row_exponents: Array | None = None  # the sizes of a function's rows, as in `row_sizes`
    is_linear: bool = True  # so that the image of 0 is known

    def is_same_operator(self, fingerprint: Sequence[float]) -> bool:
        """Up to rounding. A fingerprint that the budget left empty tells nothing."""
        if not (self.fingerprint and fingerprint):
            return True
        (size, *projections), (other_size, *others) = self.fingerprint, fingerprint
        slack = min(_OTHER_MACHINE * max(self.precision, epsilon(self.dtype)), _LOOSEST)
        return abs(size - other_size) <= slack * other_size and bool(
            np.allclose(projections, others, rtol=0, atol=_PROJECTION_SLACK * slack)
        )


class System:
    """min ‖w·(A x − b)‖² + ‖L x‖² + damp²‖x‖², written as one plain problem with m rows.

    Its matrix is [w·A; L; damp·I], and `data_rows` counts the first part. With real unknowns and
    complex data, each datum becomes two real rows. Bounds, and penalties that are not such rows,
    stay in `objective`.
    """

    def __init__(
        self,
        meter: Meter,
        objective: Objective,
        survey: Survey,
        *,
        real_unknowns: bool = False,
        guide: Callable[[Array], Any] | None = None,
        adjoint: Callable[[Array], Any] | None = None,
        geometry: Geometry | None = None,
    ) -> None:
        self.meter = meter
        self.objective, self.x_shape = objective, objective.x_shape
        self.geometry = geometry or Geometry(self.x_shape)
        self.damp = damp = objective.damp
        self.survey = survey
        self.adjoint_error = math.inf  # finite once the adjoint has passed the dot test
        self.data_type = survey.dtype
        self.dtype = real_type(survey.dtype) if real_unknowns else survey.dtype
        self.precision = max(survey.precision, epsilon(self.dtype))
        self.d = meter.operator.shape[1]
        self._guide = guide
        self._adjoint = None if self.matrix is not None else adjoint

        data = self.embed(objective.b.reshape(-1))
        self.data_rows = len(data)
        self.weights = objective.row_weights(len(data), self.dtype)
        if self.weights is not None:
            data = data * self.weights
        self.penalty_rows = objective.penalty_rows(self.dtype)
        self.undamped_rows = len(data)
        if self.penalty_rows is not None:
            self.undamped_rows += self.penalty_rows.shape[0]
        self.m = self.undamped_rows + (self.d if damp else 0)
        self.b = np.pad(data, (0, self.m - len(data))) if self.m > len(data) else data

        weight = 1.0 if self.weights is None else norm(self.weights) / math.sqrt(len(data))
        gains = weight * survey.gain, self._penalty_gain()
        self.gain = math.hypot(gains[0], damp, gains[1])
        self.weaker_gain = min(gains)  # each of A and L holds what the other leaves free
        self.frobenius = math.hypot(weight * survey.frobenius, damp * math.sqrt(self.d))

    @property
    def matrix(self) -> Any:
        """The entries of A alone, if the user gave them; else None."""
        operator = self.meter.operator
        return operator.matrix if isinstance(operator, Explicit) else None

    @property
    def is_plain(self) -> bool:
        """Whether the rows are those of A, and at most the damping besides."""
        return self.weights is None and self.penalty_rows is None

    @property
    def is_square(self) -> bool:
        """Whether a residual has the size and the type of a direction."""
        return self.data_rows == self.d and self.dtype == self.data_type

    @property
    def b_is_like_x(self) -> bool:
        """Whether it also has the layout, so that m = d is no accident."""
        return self.is_square and same_layout(self.meter.b_shape, self.x_shape)

    @property
    def has_adjoint(self) -> bool:
        """Whether one is claimed; `adjoint.is_exact` tests it."""
        return self._adjoint is not None or self.meter.operator.has_adjoint

    @property
    def has_guide(self) -> bool:
        return self._guide is not None

    @property
    def pair_bytes(self) -> int:
        """The size of one direction and its image."""
        return (self.m + self.d) * self.dtype.itemsize

    @cached_property
    def row_exponents(self) -> Array | None:
        """The sizes of the rows of w·A; None if the budget has allowed no survey."""
        found = self.survey.row_exponents
        if self.matrix is not None:
            found = row_sizes.exponents(column_norms(self.matrix.T))
        if found is None:
            return None
        if len(found) < self.data_rows:
            found = np.repeat(found, 2)
        return found if self.weights is None else found + row_sizes.exponents(self.weights)

    def embed(self, data: Array) -> Array:
        return np.ascontiguousarray(data, self.data_type).view(self.dtype)

    def apply(self, x: Array, *, reserved: bool = False) -> Array:
        image = self.meter.one(x, reserved=reserved)
        if image.dtype.kind == "c" and self.data_type.kind != "c":
            raise OperatorError("the operator returned complex values; pass a complex b")
        return self.with_other_rows(self.embed(image), x)

    def apply_many(self, rows: Array) -> Array:
        return self.with_other_rows(self.meter.many(rows, self.data_type).view(self.dtype), rows)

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
        """Columns of A alone, as rows."""
        return self.meter.columns(indices, self.dtype, self.data_type).view(self.dtype)

    def columns(self, indices: Array) -> Array:
        columns = self.data_columns(indices)
        if self.is_plain and not self.damp:
            return columns
        return self.with_other_rows(columns, unit_vectors(indices, self.d, self.dtype))

    def adjoint(self, y: Array) -> Array:
        """The adjoint of all the rows, with that of A from the user."""
        pulled = self._pull_back(self._claimed_adjoint, "adjoint", y)
        return pulled + self.regularising_adjoint(y) if self.m > self.data_rows else pulled

    def regularising_adjoint(self, y: Array) -> Array:
        """The adjoint of the rows [L; damp·I], applied to their part of y."""
        pulled = self.damp * y[self.undamped_rows :] if self.damp else np.zeros(self.d, self.dtype)
        if self.penalty_rows is not None:
            pulled += self.penalty_adjoint(y)
        return pulled

    def penalty_adjoint(self, y: Array) -> Array:
        part = y[self.data_rows : self.undamped_rows]
        return np.asarray(self.penalty_rows.T @ part.conj(), self.dtype).conj()

    def regularising_norms(self, count: int) -> Array:
        """The norms of the first columns of [L; damp·I]."""
        if self.penalty_rows is None:
            return np.full(count, self.damp)
        norms = [norm(self.penalty_rows @ np.eye(1, self.d, at)[0]) for at in range(count)]
        return np.hypot(norms, self.damp)

    def guide(self, y: Array) -> Array:
        """The guide applied to the data part of y; without one, the identity."""
        if self._guide is None:
            return self.weighed(y[: self.data_rows].copy())
        return self._pull_back(self._guide, "guide", y)

    def guide_by(self, guide: Callable[[Array], Any] | None) -> Callable[[Array], Any] | None:
        """Follow another guide, which takes the shape of b. Returns the one before."""
        previous, self._guide = self._guide, guide
        return previous

    def guide_by_adjoint(self) -> None:
        """Demote an adjoint that is not exact to a guide."""
        self.guide_by(self._claimed_adjoint)

    def weighed(self, data: Array) -> Array:
        """A vector or rows of length `data_rows` times the weights, in place."""
        if self.weights is not None:
            data *= self.weights
        return data

    def _claimed_adjoint(self, y: Array) -> Any:
        operator = self.meter.operator
        if self._adjoint is not None:
            return self._adjoint(y)
        return operator.adjoint(y.reshape(-1) if operator.shape[0] >= 0 else y)

    def with_other_rows(self, data: Array, x: Array) -> Array:
        """The image of x, or of each of its rows, from that under A alone."""
        parts = [self.weighed(data)]
        if self.penalty_rows is not None:
            parts.append(np.asarray(self.penalty_rows @ x.T, self.dtype).T)
        if self.damp:
            parts.append(self.damp * x)
        return np.ascontiguousarray(np.concatenate(parts, axis=-1)) if len(parts) > 1 else data

    def _penalty_gain(self) -> float:
        rows = self.penalty_rows
        if rows is None:
            return 0.0
        if sparse.issparse(rows):
            return norm(rows.data) / math.sqrt(self.d)
        return norm(rows @ np.random.default_rng(0).standard_normal(self.d)) / math.sqrt(self.d)

    def _pull_back(self, function: Callable[[Array], Any], who: str, y: Array) -> Array:
        data = self.weighed(y[: self.data_rows].copy()).view(self.data_type)
        data = data.reshape(self.meter.b_shape)
        x = returned_array(who, self.meter.call(function, data, who), self.x_shape, "x")
        x = np.array(x if self.dtype.kind == "c" else x.real, self.dtype, order="C").reshape(-1)
        if not is_finite(x):
            raise OperatorError(f"the {who} returned NaN or inf")
        return x
