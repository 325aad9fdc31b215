"""A decay with three unknowns in different units, and its best fit by SciPy."""

import numpy as np
from scipy.optimize import least_squares

TIMES = np.linspace(0, 4e-3, 60)
TRUTH = np.array([2.5e6, 900.0, 3e4])
START = np.array([1e6, 300.0, 0.0])


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


DATA = decay(TRUTH) + np.random.default_rng(1).normal(0, 1e4, len(TIMES))


def best_fit(residual=lambda x: decay(x) - DATA, start=TRUTH, **options):
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    return least_squares(residual, start, jac="3-point", x_scale=TRUTH, **tight, **options).x


def excess(x):
    """How far the residual lies above the least one, as a share of that."""
    return np.linalg.norm(decay(x) - DATA) / np.linalg.norm(decay(best_fit()) - DATA) - 1


class Watched:
    """Keeps every point that `function` is called with."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(np.array(x))
        return self.function(x)
