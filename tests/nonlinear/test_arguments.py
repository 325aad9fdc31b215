"""The arguments of `solve_nonlinear`, each against SciPy or a closed form."""

import doctest

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

from adjfree import InputError, solve, solve_nonlinear
from adjfree.api import nonlinear
from tests.nonlinear.decay import DATA, START, TIMES, TRUTH, Watched, best_fit, decay, excess

NAMES = ("height", "rate", "offset")
BLUR = np.exp(-0.5 * np.subtract.outer(np.arange(40), np.arange(40)) ** 2 / 4) / 5
STEPS = np.repeat([0.2, 1.0, 0.5, 0.0], 10)
NOISE = np.random.default_rng(0).normal(0, 0.005, 40)


def saturated(x):
    return np.tanh(BLUR @ x)


def test_the_example_of_the_docstring():
    outcome = doctest.testmod(nonlinear)
    assert outcome.attempted
    assert not outcome.failed


def test_weights_and_missing_data():
    weights = np.linspace(1, 30, 60) * (np.arange(60) % 7 > 0)
    gaps = np.where(weights > 0, 1, np.nan)
    result = solve_nonlinear(lambda x: decay(x) * gaps, DATA * gaps, START, weights=weights, rng=0)
    assert result.converged
    assert result.x == pytest.approx(best_fit(lambda x: weights * (decay(x) - DATA)), rel=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, 0, 0], [np.inf, 800, np.inf]),
        ([1e6, 300, 0], [3e6, 2000, 1e-3]),
        ([0, 950, 5e4], [2e6, np.inf, np.inf]),
        ([0, 0, 0], [np.inf] * 3),
    ],
    ids=["active", "narrow", "x0 outside", "inactive"],
)
@pytest.mark.parametrize("digits", [15, 0])
def test_f_is_never_called_outside_the_bounds(bounds, digits):
    f = Watched(lambda x: np.round(decay(x), digits))
    result = solve_nonlinear(f, DATA, START, bounds=bounds, rng=0)
    assert ((bounds[0] <= np.array(f.points)) & (np.array(f.points) <= bounds[1])).all()
    assert result.converged
    best = best_fit(start=np.clip(TRUTH, *bounds), bounds=bounds)
    assert excess(result.x) == pytest.approx(excess(best), rel=1e-4, abs=1e-4)


def test_named_unknowns_with_a_fixed_one():
    def f(x):
        return decay([x[name] for name in NAMES])

    result = solve_nonlinear(
        f,
        DATA,
        dict(zip(NAMES, START, strict=True)),
        bounds={"offset": (0, 0)},
        x_scale={"rate": 1e3},
        rng=0,
    )
    best = least_squares(lambda x: decay([*x, 0]) - DATA, TRUTH[:2], x_scale=TRUTH[:2]).x
    assert result.converged
    assert result.x == pytest.approx(dict(zip(NAMES, [*best, 0], strict=True)), rel=1e-5)


def test_data_in_parts_with_a_jvp():
    def halves(values):
        return {"early": values[:20], "late": values[20:]}

    def f(x):
        return halves(x["height"] * np.exp(-x["rate"] * TIMES))

    def jvp(x, v):
        return halves((v["height"] - x["height"] * v["rate"] * TIMES) * np.exp(-x["rate"] * TIMES))

    truth = {"height": 2.0, "rate": 900.0}
    result = solve_nonlinear(f, f(truth), {"height": 1.0, "rate": 100.0}, jvp=jvp, rng=0)
    assert result.x == pytest.approx(truth, rel=1e-12)
    assert "jvp" not in result.message


@pytest.mark.parametrize("factor", [1, 1.2], ids=["right", "wrong"])
def test_a_jvp_replaces_the_differences_unless_it_is_wrong(factor):
    def jvp(x, v):
        return (v[0] - factor * x[0] * v[1] * TIMES) * np.exp(-x[1] * TIMES) + v[2]

    f = Watched(decay)
    result = solve_nonlinear(f, DATA, START, jvp=jvp, rng=0)
    assert result.converged
    assert excess(result.x) < 1e-9
    assert ("jvp differs" in result.message) == (factor != 1)
    assert (len(f.points) <= result.iterations + 10) == (factor == 1)


def test_diff_step_is_relative_to_x_scale():
    f = Watched(decay)
    solve_nonlinear(f, DATA, START, diff_step=1e-3, x_scale=[1e6, 1e3, 1e4], maxiter=1, rng=0)
    moves = [x - START for x in f.points if np.count_nonzero(x - START) == 1]
    assert np.array(moves) == pytest.approx(np.diag([1e3, 1, 10]))


def test_complex_data_and_complex_unknowns():
    frequencies = np.logspace(0, 3, 30)

    def impedance(x):
        return x[0] + x[1] / (1 + 1j * frequencies * x[2])

    result = solve_nonlinear(
        impedance, impedance([5, 80, 0.02]), [1, 10, 0.1], bounds=(0, None), rng=0
    )
    assert result.x.dtype == float
    assert result.x == pytest.approx([5, 80, 0.02], rel=1e-10)

    def not_holomorphic(z):
        return z[0] * np.exp(z[1] * TIMES * 250) + np.abs(z[0]) * TIMES * 250

    truth = np.array([2 - 1j, -1 + 2j])
    result = solve_nonlinear(not_holomorphic, not_holomorphic(truth), [1 + 0j, 1j], rng=0)
    assert result.converged
    assert result.x == pytest.approx(truth, rel=1e-10)


def test_a_penalty_keeps_its_meaning_for_complex_unknowns():
    b, options = np.array([3 + 4j, 0.1j, -2]), {"penalty": "l1", "strength": 1.0}
    result = solve_nonlinear(lambda z: z, b, np.ones(3, complex), rng=0, **options)
    assert result.x == pytest.approx(b * np.maximum(1 - 0.5 / np.abs(b), 0), abs=1e-4)


def test_a_single_precision_start_is_kept():
    f = Watched(decay)
    result = solve_nonlinear(f, DATA, START.astype(np.float32), bounds=(0.1, None), rng=0)
    assert {x.dtype for x in f.points} == {result.x.dtype} == {np.dtype(np.float32)}
    assert result.converged
    assert excess(result.x) < 1e-5


@pytest.mark.parametrize("bounds", [None, (0, 0.9)])
def test_damping_and_a_quadratic_penalty(bounds):
    b = saturated(STEPS) + NOISE
    options = {"penalty": "smooth", "strength": 0.01, "damp": 0.02, "bounds": bounds}
    result = solve_nonlinear(saturated, b, np.zeros(40), rng=0, **options)

    def rows(x):
        return np.concatenate([saturated(x) - b, 0.1 * np.diff(x), 0.02 * x])

    best = least_squares(rows, np.full(40, 0.5), bounds=bounds or (-np.inf, np.inf), ftol=1e-14)
    assert result.converged
    assert np.linalg.norm(rows(result.x)) <= (1 + 1e-9) * np.linalg.norm(best.fun)
    assert result.x == pytest.approx(best.x, abs=1e-3)


def test_total_variation_of_a_given_strength():
    b = saturated(STEPS) + NOISE
    result = solve_nonlinear(saturated, b, np.zeros(40), penalty="tv", strength=0.003, rng=0)

    def in_jumps(y):
        """x is a level and the sum of rises and falls, none of which is negative."""
        x = np.cumsum([y[0], *(y[1:40] - y[40:])])
        residual, slopes = saturated(x) - b, 1 - saturated(x) ** 2
        tails = np.cumsum((2 * BLUR.T @ (slopes * residual))[::-1])[::-1]
        gradient = np.concatenate([tails[:1], 0.003 + tails[1:], 0.003 - tails[1:]])
        return residual @ residual + 0.003 * y[1:].sum(), gradient

    tight = {"ftol": 1e-14, "gtol": 1e-10, "maxfun": 10**5}
    best = minimize(in_jumps, np.zeros(79), jac=True, bounds=[(0, None)] * 79, options=tight)
    value = result.residual_norm**2 + 0.003 * np.abs(np.diff(result.x)).sum()
    assert result.converged
    assert value <= 1.0001 * best.fun


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
@pytest.mark.parametrize("level", [np.linalg.norm(NOISE), None])
def test_a_strength_is_chosen(penalty, level):
    b, options = saturated(STEPS) + NOISE, {"penalty": penalty, "rng": 0}
    result = solve_nonlinear(saturated, b, np.zeros(40), noise_level=level, **options)
    again = solve_nonlinear(saturated, b, np.zeros(40), strength=result.strength, **options)
    assert result.status == ("stationary" if level is None else "discrepancy")
    assert result.residual_norm == pytest.approx(np.linalg.norm(NOISE), rel=0.005 if level else 0.5)
    assert result.x == pytest.approx(again.x, abs=0.01)
    assert np.linalg.norm(result.x - STEPS) < 0.25 * np.linalg.norm(STEPS)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_affine_map_costs_about_what_a_linear_one_does(dtype):
    rng = np.random.default_rng(0)
    A, offset, b = (rng.standard_normal(shape).astype(dtype) for shape in [(90, 60), 90, 90])
    result = solve_nonlinear(lambda x: A @ x + offset, b, np.zeros(60, dtype), rng=0)
    linear = solve(A.__matmul__, b - offset, 60, rng=0)
    assert result.converged
    assert "affine" in result.message
    assert result.x == pytest.approx(np.linalg.lstsq(A, b - offset)[0], abs=1e-3)
    assert result.evaluations <= linear.evaluations + 15


def test_a_map_that_is_affine_only_near_the_start():
    def clipped(x):
        return np.minimum(x[0] + x[1] * TIMES * 250, 4 + 0.1 * x[0])

    result = solve_nonlinear(clipped, clipped([2, 3]) + 0.1 * np.sin(np.arange(60)), [1, 1], rng=0)
    best = least_squares(
        lambda x: clipped(x) - clipped([2, 3]) - 0.1 * np.sin(np.arange(60)), [2, 3]
    )
    assert "affine" not in result.message
    assert result.x == pytest.approx(best.x, rel=1e-4)


def test_the_error_of_solve_points_here():
    for f in (np.tanh, lambda x: x + 1):
        with pytest.raises(InputError, match="solve_nonlinear"):
            solve(f, np.ones(5), 5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x0": None}, "x0 is needed"),
        ({"x0": [1, np.nan, 0]}, "x0"),
        ({"x_scale": [1, 0, 1]}, r"x_scale must be positive.*\[1\]"),
        ({"x_scale": [1, 2]}, "x_scale"),
        ({"x_scale": "jac"}, "x_scale"),
        ({"diff_step": 0}, "diff_step"),
        ({"jvp": 3}, "jvp"),
        ({"gtol": -1}, "gtol"),
        ({"checkpoint": 3}, "checkpoint"),
        ({"b": DATA[:5]}, "shape"),
        ({"x0": START + 0j, "bounds": (0, 1)}, "real unknowns"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve_nonlinear(**{"f": decay, "b": DATA, "x0": START, **arguments})


SPOILED = DATA + 5e5 * (np.arange(60) % 12 == 5)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
@pytest.mark.parametrize("f_scale", [2e4, "auto"])
def test_a_robust_loss(loss, f_scale):
    result = solve_nonlinear(decay, SPOILED, START, loss=loss, f_scale=f_scale, rng=0)
    best = best_fit(lambda x: decay(x) - SPOILED, loss=loss, f_scale=result.f_scale)
    assert result.converged
    assert 1e4 < result.f_scale < 4e4
    assert result.x == pytest.approx(best, rel=1e-4)


def test_a_step_on_the_parabolas_that_loses_proves_no_minimum():
    """The scale is far below the misfit of the start, so the loss has many minima."""

    def f(x):
        return x[0] * np.exp(-x[1] * TIMES * 250) * np.cos(x[2] * TIMES * 250 + x[3])

    def misfit(x):
        return f(x) - f([2, 3, 22, 0.7])

    for start in [2.4, 2, 35, 1], [1, 5, 40, 0]:
        result = solve_nonlinear(misfit, 0 * TIMES, start, loss="cauchy", f_scale=0.01, rng=0)
        later = least_squares(misfit, result.x, loss="cauchy", f_scale=0.01, max_nfev=20)
        assert result.converged
        assert (
            0.01**2 * np.log1p((misfit(result.x) / 0.01) ** 2).sum() <= 2.002 * later.cost + 1e-12
        )


def test_counts():
    counts = np.random.default_rng(0).poisson(20 * np.exp(-1500 * TIMES))

    def means(x):
        return x[0] * np.exp(-x[1] * TIMES)

    result = solve_nonlinear(means, counts, [5, 100], loss="poisson", rng=0)
    # At the maximum of the likelihood, the counts and their times add up to those of the means.
    assert result.converged
    assert means(result.x).sum() == pytest.approx(counts.sum(), rel=1e-5)
    assert means(result.x) @ TIMES == pytest.approx(counts @ TIMES, rel=1e-5)
