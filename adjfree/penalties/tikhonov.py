"""A user's own matrix as a penalty."""

from dataclasses import dataclass
from typing import Any

from adjfree.core.penalty import Penalty


@dataclass(frozen=True, eq=False)
class Tikhonov(Penalty):
    """R(x) = ‖L x‖², for an array, a sparse array, or a SciPy or PyLops operator L."""

    L: Any

    def operators(self, x_shape: tuple[int, ...]) -> list[Any]:
        return [self.L]
