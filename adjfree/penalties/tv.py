"""An x that is flat between sharp edges."""

from dataclasses import dataclass
from typing import Any

from adjfree.core.penalty import Penalty
from adjfree.linalg.differences import differences


@dataclass(frozen=True)
class TotalVariation(Penalty):
    """R(x) sums, over the points, the length of the vector of differences to the next points."""

    quadratic = False

    def operators(self, x_shape: tuple[int, ...]) -> list[Any]:
        return differences(x_shape)
