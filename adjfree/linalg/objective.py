"""What is to be minimised."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from adjfree.linalg.arrays import Array, digest, norm
from adjfree.linalg.losses.base import Loss
from adjfree.linalg.real_form import joined, real_form
from adjfree.linalg.stacking import stacked


@dataclass(frozen=True, eq=False)
class Objective:
    """‖w·(A x − b)‖² + damp²‖x‖² + strength·R(x), within the bounds, for any A.

    Attributes
    ----------
    b
        The data in their own shape, with 0 where one is missing, and not yet weighted.
    weights, bounds
        Flat arrays: one weight for each datum, and the lower and the upper bound of each unknown.
    operators, quadratic, penalty_name
        R, as a `Penalty` defines it. Each operator is a sparse array or a LinearOperator.
    strength
        None has it chosen, if there is a penalty.
    noise_level
        The norm of the noise in w·b, or 0 if that is not known. A residual below it fits noise.
    loss
        What takes the place of the first term, or None.
    """

    b: Array
    x_shape: tuple[int, ...]
    weights: Array | None = None
    damp: float = 0.0
    bounds: tuple[Array, Array] | None = None
    operators: tuple[Any, ...] = ()
    quadratic: bool = True
    penalty_name: str = ""
    strength: float | None = None
    noise_level: float = 0.0
    loss: Loss | None = None

    @property
    def is_penalised(self) -> bool:
        return bool(self.operators) and self.strength != 0

    @property
    def has_prior(self) -> bool:
        """Whether damping or a penalty says anything about x."""
        return bool(self.damp) or self.is_penalised

    @property
    def is_quadratic(self) -> bool:
        return self.quadratic or not self.is_penalised

    @property
    def chooses_strength(self) -> bool:
        return self.is_penalised and self.strength is None

    @property
    def is_least_squares(self) -> bool:
        """Whether there is no bound and no loss, and any penalty is just more rows."""
        is_plain = self.bounds is None and self.loss is None
        return is_plain and self.is_quadratic and not self.chooses_strength

    @property
    def is_residual_norm(self) -> bool:
        """Whether the residual holds all terms, so that a small one proves x to be good."""
        return self.is_least_squares or not (self.is_penalised or self.loss)

    @property
    def seeks_least_residual(self) -> bool:
        """Whether the exact least-squares solution is wanted, however long it is."""
        return self.is_least_squares and not self.noise_level

    @property
    def seeks_noise_level(self) -> bool:
        """Whether the strength is to be the one that leaves a residual at the noise level."""
        return self.chooses_strength and bool(self.noise_level) and self.loss is None

    def by_datum(self, rows: Array) -> Array:
        """The data's part of a residual, with the two real rows of a complex datum joined."""
        return joined(rows) if len(rows) == 2 * self.b.size else rows

    def is_noise(self, residual: Array, optimality: float) -> bool:
        """Under a loss and without a penalty: whether this residual, by datum, is mere noise.

        Signal in a few data looks like outliers, but it leans along some column. Noise does so by
        more than (√(2 log d) + 3) / √m with a chance below 1%.
        """
        if self.loss is None or self.is_penalised or not self.noise_level:
            return False
        by_chance = (math.sqrt(2 * math.log(math.prod(self.x_shape))) + 3) / math.sqrt(self.b.size)
        return optimality <= by_chance and self.loss.misfit(residual) <= self.noise_level

    def root(self, x: Array, residual: Array) -> float:
        """The square root of the value at x, from the weighted residual of the data there."""
        data = norm(residual)
        if self.loss is not None:
            data = math.sqrt(max(self.loss.value(self.by_datum(residual)), 0.0))
        root = math.hypot(data, self.damp * norm(x))
        if not (self.operators and self.strength):
            return root
        images = [np.asarray(operator @ x) for operator in self.operators]
        if self.quadratic:
            penalty = norm(np.concatenate(images))
        else:
            penalty = math.sqrt(np.hypot.reduce(np.abs(images), axis=0).sum())
        return math.hypot(root, math.sqrt(self.strength) * penalty)

    def row_weights(self, rows: int, dtype: DTypeLike) -> Array | None:
        """The weights for so many rows of this type: two for each datum, if x is real and b not."""
        if self.weights is None:
            return None
        return np.repeat(self.weights, rows // self.b.size).astype(np.finfo(dtype).dtype)

    def penalty_rows(self, dtype: DTypeLike = float) -> Any:
        """√strength·L for unknowns of this type, if the penalty is just more rows; else None."""
        if not (self.is_least_squares and self.strength):
            return None
        rows = stacked(self.operators) * math.sqrt(self.strength)
        is_mixed = rows.dtype.kind == "c" and np.dtype(dtype).kind != "c"
        return real_form(rows, complex_unknowns=False, axis=0) if is_mixed else rows

    def bounds_in(self, dtype: DTypeLike) -> tuple[Array, Array] | None:
        """The bounds, rounded inwards to this type. Where none of its numbers fits, the upper."""
        if self.bounds is None:
            return None
        with np.errstate(over="ignore"):
            low, high = (side.astype(dtype) for side in self.bounds)
            np.nextafter(low, np.inf, out=low, where=low < self.bounds[0])
            np.nextafter(high, -np.inf, out=high, where=high > self.bounds[1])
        return np.minimum(low, high), high

    def identity(self) -> dict[str, Any]:
        """Plain data by which a checkpoint tells these weights, bounds and penalty from others."""
        identity: dict[str, Any] = {}
        if self.weights is not None:
            identity["weights"] = digest(self.weights)
        if self.bounds is not None:
            identity["bounds"] = [digest(side) for side in self.bounds]
        if self.operators:
            identity["penalty"] = [self.penalty_name, *map(_fingerprint, self.operators)]
            identity["strength"] = "auto" if self.strength is None else self.strength
        if self.loss is not None:
            identity["loss"] = [self.loss.name, *self.loss.settings()]
        return identity


def _fingerprint(operator: Any) -> str:
    """The size of one image, to fewer digits than another machine's rounding could change."""
    probe = np.random.default_rng(0).standard_normal(operator.shape[1])
    return f"{norm(operator @ probe):.9e}"
