"""`solve_nonlinear` on NIST's regressions and on large maps, beside SciPy's `least_squares`."""

import time
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.optimize._numdiff import group_columns

import adjfree
from benchmarks import nist, simulators
from benchmarks.common import Counted, against, data_folder, table

# Each map, and the evaluations that it may take.
ROWS = {
    "a warp and a blur plus an offset, 1% noise": (simulators.offset_camera, 100),
    "a saturating camera behind them, 1% noise": (simulators.saturating_camera, 250),
    "the README's swirl plus an offset, 1% noise": (
        partial(simulators.offset_camera, optics=simulators.swirl),
        100,
    ),
    "a saturating camera behind the swirl, 1% noise": (
        partial(simulators.saturating_camera, optics=simulators.swirl),
        250,
    ),
    "the residual of the Poisson-Boltzmann equation": (simulators.poisson_boltzmann, 130),
    "Broyden's tridiagonal system": (simulators.broyden_tridiagonal, 130),
    "distances in a network": (simulators.network, 400),
    "a log-conductivity from 300 heads, 1% noise": (simulators.conductivity, 600),
}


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


def nist_table():
    fits = list(nist_fits(data_folder() / "nist"))
    found = sum(fit.converged and fit.digits >= 4 for fit in fits)
    false = sum(fit.converged and fit.later_gain >= 0.01 for fit in fits)
    ours, theirs = np.exp(np.log([(fit.calls, fit.scipy_calls) for fit in fits]).mean(axis=0))
    rows = [
        [
            "Fits with four digits of the certified values",
            against(found, 51, at_least=True, digits=0),
            sum(fit.scipy_digits >= 4 for fit in fits),
            "51",
        ],
        ["Converged where SciPy, going on, gains 1%", against(false, 0, digits=0), "", "0"],
        ["Calls of f, geometric mean", f"{ours:.0f}", f"{theirs:.0f}", ""],
        ["The same, over SciPy's", against(ours / theirs, 1.5), "", "1.5"],
    ]
    return table(["NIST's 27 problems from both starts", "adjfree", "SciPy", "Target"], rows)


def row(name, build, target):
    problem = build()
    f, started = Counted(problem.f), time.process_time()
    result = adjfree.solve_nonlinear(
        f, problem.b, problem.x0, noise_level=problem.noise_level, rng=0
    )
    seconds, d = time.process_time() - started, problem.x0.size
    assert result.converged
    assert result.evaluations == f.calls
    error = ""
    if problem.truth is not None:
        error = f"{np.linalg.norm(result.x - problem.truth) / np.linalg.norm(problem.truth):.2g}"
    groups = d if problem.pattern is None else group_columns(problem.pattern()).max() + 1
    calls = against(f.calls, target, digits=0)
    return [name, f"{d:,}", calls, target, error, f"{seconds:.0f}", f"{d:,}", f"{groups:,}"]


def report():
    header = ["Map", "Unknowns", "Evaluations", "Target", "Error of x", "Seconds"]
    header += ["SciPy, each Jacobian", "The same with `jac_sparsity`"]
    rows = [row(name, *case) for name, case in ROWS.items()]
    return (
        f"{nist_table()}\n\nThe maps below are plain functions, and those without noise are solved "
        "to rounding. Our count is that of the whole run. SciPy pays its count at every step, and "
        "the smaller one only if it is told the Jacobian's pattern.\n\n"
        f"{table(header, rows)}"
    )
