"""`solve_nonlinear` on NIST's regressions and on large maps, beside SciPy's `least_squares`."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import adjfree
from benchmarks import nist
from benchmarks.common import Counted


class Fit(NamedTuple):
    """`later_gain` is the share of the residual that SciPy still takes off from our x."""

    converged: bool
    digits: float
    calls: int
    later_gain: float
    scipy_digits: float
    scipy_calls: int


def by_scipy(f, b, x0, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return least_squares(lambda x: f(x) - b, x0, **options)


def nist_fits(folder):
    tight = {"x_scale": "jac", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    for name in nist.MODELS:
        problem = nist.read(folder, name)
        for start in problem.starts:
            ours, theirs = Counted(problem), Counted(problem)
            result = adjfree.solve_nonlinear(ours, problem.b, start, rng=0)
            later = by_scipy(problem, problem.b, result.x, **tight)
            yield Fit(
                result.converged,
                problem.digits(result.x),
                ours.calls,
                1 - np.linalg.norm(later.fun) / result.residual_norm,
                problem.digits(by_scipy(theirs, problem.b, start).x),
                theirs.calls,
            )
