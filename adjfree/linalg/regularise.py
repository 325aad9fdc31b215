"""Going down to the noise level, and no further."""

import math
from collections.abc import Callable

import numpy as np

from adjfree.linalg.arrays import Array, divided, norm

_LANDING = 0.95  # a step that would end deeper than this share of the level stops there


def landing_share(residual_norm: float, gain: float, level: float) -> float:
    """The share to take of a minimising step that moves the residual by `gain`."""
    if not level or not gain or residual_norm <= level:
        return 1.0
    wanted = (1 - (_LANDING * level / residual_norm) ** 2) * (residual_norm / gain) ** 2
    return 1.0 if wanted >= 1 else 1 - math.sqrt(1 - wanted)


def cgls_to_level(
    apply: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    residual: Array,
    level: float,
    steps: int,
) -> Array | None:
    """The first CGLS iterate whose residual is within `level`, or None if there is none.

    CGLS takes the large singular values first, so stopping it early regularises.
    """
    size = norm(residual)
    residual, level = divided(residual, size), level / size
    gradient = adjoint(residual)
    x, direction, previous = np.zeros_like(gradient), np.zeros_like(gradient), math.inf
    for _ in range(steps):
        if not (slope := norm(gradient)):
            break
        direction = divided(gradient, slope) + slope / previous * direction
        image = apply(direction)
        if not (length := norm(image)):
            break
        gain = slope / length
        gain *= landing_share(norm(residual), gain, level)
        x += gain / length * direction
        residual -= gain * divided(image, length)
        if norm(residual) <= level:
            return x * size
        gradient, previous = adjoint(residual), slope
    return None
