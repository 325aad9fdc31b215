"""Going down to the noise level, and no further."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from adjfree.linalg.arrays import Array, divided, epsilon, norm

_LANDING = 0.95  # a step that would end deeper than this share of the level stops there
_ROUNDING = 4.0  # a computed gradient does not fall below a few ε ‖A‖ ‖r‖, and then CGLS diverges


def landing_share(residual_norm: float, gain: float, level: float) -> float:
    """The share to take of a minimising step that moves the residual by `gain`."""
    if not level or not gain or residual_norm <= level:
        return 1.0
    wanted = (1 - (_LANDING * level / residual_norm) ** 2) * (residual_norm / gain) ** 2
    return 1.0 if wanted >= 1 else 1 - math.sqrt(1 - wanted)


def cgls_iterates(
    apply: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    residual: Array,
    level: float,
) -> Iterator[tuple[Array, bool]]:
    """The CGLS iterates, each with whether its residual is within `level`. All share one array.

    They end at the level, or where the gradient is down to its rounding errors. CGLS takes the
    large singular values first, so stopping it early regularises (Hansen, Discrete Inverse
    Problems, 2010, section 6.3).
    """
    size = norm(residual)
    residual, level, rest = divided(residual, size), level / size, 1.0
    gradient = adjoint(residual)
    x, direction = np.zeros_like(gradient), np.zeros_like(gradient)
    previous, matrix_norm = math.inf, 0.0
    while (slope := norm(gradient)) > _ROUNDING * epsilon(x.dtype) * matrix_norm * rest:
        direction *= slope / previous
        direction += divided(gradient, slope)
        image = apply(direction)
        if not (length := norm(image)):
            return
        matrix_norm = max(matrix_norm, length / norm(direction))
        gain = slope / length
        gain *= landing_share(rest, gain, level)
        x += gain / length * size * direction
        residual -= gain * divided(image, length)
        rest = norm(residual)
        yield x, rest <= level
        if rest <= level:
            return
        gradient, previous = adjoint(residual), slope


def cgls_to_level(
    apply: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    residual: Array,
    level: float,
    steps: int,
) -> Array | None:
    """The first CGLS iterate whose residual is within `level`, or None if there is none."""
    iterates = islice(cgls_iterates(apply, adjoint, residual, level), steps)
    return next((x for x, landed in iterates if landed), None)
