"""An x that changes gently."""

from dataclasses import dataclass
from typing import Any

from adjfree.core.penalty import Penalty
from adjfree.linalg.differences import differences


@dataclass(frozen=True)
class Smooth(Penalty):
    """R(x) is the sum of the squared differences of neighbours along each axis."""

    def operators(self, x_shape: tuple[int, ...]) -> list[Any]:
        return differences(x_shape)
