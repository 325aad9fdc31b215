"""A small x."""

import math
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from adjfree.core.penalty import Penalty


@dataclass(frozen=True)
class Ridge(Penalty):
    """R(x) = ‖x‖²."""

    def operators(self, x_shape: tuple[int, ...]) -> list[Any]:
        return [sparse.eye_array(math.prod(x_shape))]
