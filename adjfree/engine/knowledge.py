"""What the user knows besides A and b."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from adjfree.core.penalty import Penalty
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.stacking import over_the_reals, stacked


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The w, R and bounds of min ‖w·(A x − b)‖² + strength·R(x), checked and flat.

    `operators` are the penalty's, each a sparse array or a LinearOperator. A penalty with a
    `strength` of None has it chosen.
    """

    weights: Array | None = None
    bounds: tuple[Array, Array] | None = None
    penalty: Penalty | None = None
    strength: float | None = None
    operators: tuple[Any, ...] = ()

    @property
    def is_penalised(self) -> bool:
        return self.penalty is not None and self.strength != 0

    @property
    def is_quadratic(self) -> bool:
        return self.penalty is None or self.penalty.quadratic or self.strength == 0

    @property
    def chooses_strength(self) -> bool:
        return self.penalty is not None and self.strength is None

    @property
    def needs_optimiser(self) -> bool:
        """Whether this is more than least squares with further rows."""
        return self.bounds is not None or not self.is_quadratic or self.chooses_strength

    def rows(self, dtype: DTypeLike = float) -> Any:
        """√strength·L for unknowns of this type, if the penalty is just more rows; else None."""
        if self.needs_optimiser or not self.strength:
            return None
        rows = stacked(self.operators) * math.sqrt(self.strength)
        return rows if np.dtype(dtype).kind == "c" else over_the_reals(rows, complex_unknowns=False)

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
        """Plain data that tell this knowledge from other, for a checkpoint."""
        identity: dict[str, Any] = {}
        if self.weights is not None:
            identity["weights"] = _digest(self.weights)
        if self.bounds is not None:
            identity["bounds"] = [_digest(side) for side in self.bounds]
        if self.penalty is not None:
            identity["penalty"] = [type(self.penalty).__name__, *map(_fingerprint, self.operators)]
            identity["strength"] = "auto" if self.strength is None else self.strength
        return identity


def _digest(array: Array) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()[:16]


def _fingerprint(operator: Any) -> str:
    """The size of one image, to fewer digits than another machine's rounding could change."""
    probe = np.random.default_rng(0).standard_normal(operator.shape[1])
    return f"{norm(operator @ probe):.9e}"
