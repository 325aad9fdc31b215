"""The interface for penalties."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from adjfree.core.geometry import Geometry
from adjfree.linalg.arrays import Array


class Penalty(ABC):
    """What a plausible x keeps small. A penalty is an immutable setting.

    It names linear maps L₁ … Lₖ with equally many rows. They give each row i a vector
    zᵢ = ((L₁x)ᵢ, …, (Lₖx)ᵢ), such as the gradient of an image at pixel i.

    Attributes
    ----------
    quadratic
        If true, R(x) = Σ ‖zᵢ‖², which keeps every zᵢ small. If false, R(x) = Σ ‖zᵢ‖, which makes
        most of them zero and spares the rest.
    """

    quadratic: ClassVar[bool] = True

    @abstractmethod
    def operators(self, x_shape: tuple[int, ...]) -> Sequence[Any]:
        """L₁ … Lₖ for a flattened x of `x_shape`: matrices, or operators with `rmatvec`."""

    def operators_on(self, geometry: Geometry) -> Sequence[Any]:
        """Optional: L₁ … Lₖ for a `geometry` that is no plain grid, as with `points=`."""
        return self.operators(geometry.shape)


@dataclass(frozen=True, eq=False)
class StrengthCurve:
    """The strengths that were tried, from the weakest up, and what was found at each.

    `residual_norms` are ‖w·(A x − b)‖. `scores` are those of cross-validation, or None if the
    strength was chosen to meet `noise_level`. The least score predicts b best; x is often better
    with another strength, so the choice may lie up to two places from it.
    """

    strengths: Array
    residual_norms: Array
    scores: Array | None = None
