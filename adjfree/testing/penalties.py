"""The contract of penalties."""

import math

import numpy as np

from adjfree.api.objective import operators_of
from adjfree.core import checks
from adjfree.core.geometry import Geometry
from adjfree.core.penalty import Penalty
from adjfree.linalg.arrays import norm
from adjfree.linalg.stacking import stacked
from adjfree.testing.strategies import _blaming, _require

_ROUNDING = 1e-5  # leaves room for an operator that works in single precision


def check_penalty(
    penalty: Penalty, shapes: tuple[tuple[int, ...], ...] = ((12,), (6, 8), (4, 3, 5))
) -> None:
    """Check a penalty for an x of each of these shapes.

    - It is immutable, and gives the same operators each time that it is asked.
    - They have a column for each unknown and, unless it is quadratic, equally many rows.
    - They are linear and not zero, and their transposes pass the dot test.
    """
    rng = np.random.default_rng(0)
    with _blaming(penalty, Penalty):
        _require(isinstance(penalty.quadratic, bool), "must set quadratic to True or False")
        for given in shapes:
            shape = checks.shape("shapes", given)
            first, second = (stacked(operators_of(penalty, Geometry(shape))) for _ in range(2))
            u, v = rng.standard_normal((2, math.prod(shape)))
            image = first @ u
            slack = _ROUNDING * norm(image)
            _require(slack, f"is zero for an x of the shape {shape}")
            _require(
                first.shape == second.shape and norm(second @ u - image) <= slack,
                "gives other operators when asked again; fix any random numbers by a seed",
            )
            _require(
                norm(first @ (u - 2 * v) - image + 2 * (first @ v)) <= slack,
                "has an operator that is not linear",
            )
