"""Huber's and Cauchy's losses against SciPy and CVXPY, and on data with hot pixels."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, optimize, sparse
from skimage.data import camera

import adjfree
from tests.helpers import relative_error


def regression(seed=0, m=120, d=5, wild=50.0):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((m, d)) * np.geomspace(1e-3, 1e3, d)
    x = rng.standard_normal(d) / np.geomspace(1e-3, 1e3, d)
    b = matrix @ x + 0.1 * rng.standard_normal(m)
    b[::10] += wild * rng.uniform(0.2, 1, len(b[::10]))
    return matrix, x, b


def hot_photograph(step=8, share=0.03):
    rng, x = np.random.default_rng(0), camera()[::step, ::step] / 255

    def blur(image):
        return ndimage.gaussian_filter(image, 1.5)

    noise = 0.01 * rng.standard_normal(x.shape)
    is_hot = rng.random(x.shape) < share
    return blur, x, blur(x) + noise, is_hot, np.linalg.norm(noise)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
@pytest.mark.parametrize("form", ["matrix", "sparse", "function", "adjoint"])
@pytest.mark.parametrize("f_scale", [0.15, "auto"])
def test_the_minimum_is_scipys(loss, form, f_scale):
    matrix, x, b = regression()
    weights = np.linspace(0.5, 2, len(b))
    A = {"matrix": matrix, "sparse": sparse.csr_array(matrix)}.get(form, matrix.__matmul__)
    options = {"adjoint": matrix.T.__matmul__} if form == "adjoint" else {}
    result = adjfree.solve(A, b, len(x), weights=weights, loss=loss, f_scale=f_scale, **options)
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "x_scale": "jac"}
    expected = optimize.least_squares(
        lambda y: weights * (matrix @ y - b), x, loss=loss, f_scale=result.f_scale, **tight
    )
    assert result.converged
    assert result.x == pytest.approx(expected.x, rel=1e-4)
    assert result.residual_norm == pytest.approx(np.linalg.norm(expected.fun), rel=1e-5)
    assert (result.loss_weights < 0.1).tolist() == [at % 10 == 0 for at in range(len(b))]
    assert ("local" in result.message) == (loss == "cauchy")
    assert result.f_scale == 0.15 if f_scale == 0.15 else 0.1 < result.f_scale < 0.45


@pytest.mark.parametrize("penalty", [None, "ridge", "smooth", "tv", "l1"])
@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_huber_combines_with_bounds_and_penalties(penalty, bounds):
    rng = np.random.default_rng(1)
    matrix = rng.standard_normal((80, 25))
    b = matrix @ rng.uniform(-0.2, 1.2, 25) + 0.1 * rng.standard_normal(80)
    b[::9] -= 30
    x = cp.Variable(25)
    costs = {"ridge": cp.sum_squares(x), "smooth": cp.sum_squares(cp.diff(x))}
    costs |= {"tv": cp.norm1(cp.diff(x)), "l1": cp.norm1(x), None: 0}
    objective = cp.sum(cp.huber(matrix @ x - b, 0.2)) + 0.25 * cp.sum_squares(x) + costs[penalty]
    cp.Problem(cp.Minimize(objective), [x >= 0, x <= 1] if bounds else []).solve(cp.CLARABEL)
    prior = {"penalty": penalty, "strength": 1.0} if penalty else {}
    result = adjfree.solve(matrix, b, loss="huber", f_scale=0.2, damp=0.5, bounds=bounds, **prior)
    assert result.converged
    assert relative_error(result.x, x.value) < 2e-3


@pytest.mark.parametrize("real_x", [False, True])
def test_a_complex_datum_is_weighted_as_a_whole(real_x):
    rng = np.random.default_rng(2)
    matrix = rng.standard_normal((60, 4)) + 1j * rng.standard_normal((60, 4))
    b = matrix @ np.arange(4) + 0.1 * (rng.standard_normal(60) + 1j * rng.standard_normal(60))
    b[::7] += 20j
    x = cp.Variable(4, complex=not real_x)
    cp.Problem(cp.Minimize(cp.sum(cp.huber(cp.abs(matrix @ x - b), 0.1)))).solve(cp.CLARABEL)
    x0 = np.zeros(4) if real_x else None
    result = adjfree.solve(matrix, b, x0=x0, loss="huber", f_scale=0.1)
    assert result.converged
    assert result.loss_weights.shape == b.shape
    assert relative_error(result.x, x.value) < 1e-4


@pytest.mark.parametrize("wild", [1e3, 1e12])
@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_the_size_of_the_outliers_and_the_unit_do_not_matter(wild, unit):
    matrix, _, b = regression(wild=wild)
    expected = adjfree.solve(matrix, regression()[2], loss="huber")
    result = adjfree.solve(matrix, unit * b, loss="huber")
    assert result.converged
    assert result.x / unit == pytest.approx(expected.x, rel=2e-2)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
@pytest.mark.parametrize("outliers", [0, 5])
def test_exact_data_give_the_exact_answer(loss, outliers):
    matrix, x, _ = regression()
    b = matrix @ x
    b[:outliers] += 100
    result = adjfree.solve(matrix, b, loss=loss)
    assert result.converged
    assert result.x == pytest.approx(x, rel=1e-5)


@pytest.mark.parametrize(
    ("penalty", "knows_level"), [("smooth", False), ("smooth", True), ("tv", False), (None, True)]
)
def test_hot_pixels_spoil_neither_x_nor_the_strength(penalty, knows_level):
    blur, x, clean, is_hot, level = hot_photograph()
    options = {"penalty": penalty, "noise_level": level if knows_level else None, "rng": 0}
    expected = adjfree.solve(blur, clean, x.shape, **options)
    result = adjfree.solve(blur, np.where(is_hot, 3, clean), x.shape, loss="huber", **options)
    assert result.converged
    assert relative_error(result.x, x) < 1.3 * relative_error(expected.x, x)
    assert result.evaluations <= max(expected.evaluations, result.model.evaluations + 5) + 10
    assert np.array_equal(result.loss_weights < 0.05, is_hot)


def test_outliers_that_dwarf_the_signal_do_not_spoil_the_strength():
    rng, A = np.random.default_rng(0), ndimage.gaussian_filter1d(np.eye(120), 2, axis=0)
    x = np.cumsum(0.1 * rng.standard_normal(120))
    clean = A @ x + 0.05 * rng.standard_normal(120)
    expected = adjfree.solve(A, clean, penalty="smooth")
    result = adjfree.solve(
        A, clean + 30 * (np.arange(120) % 23 == 5), penalty="smooth", loss="huber"
    )
    assert result.converged
    assert relative_error(result.x, x) < 1.3 * relative_error(expected.x, x)


def test_a_few_bright_sources_are_not_taken_for_outliers():
    rng, x = np.random.default_rng(0), np.zeros((64, 64))
    x[20, 20] = x[45, 40] = 100

    def blur(image):
        return ndimage.gaussian_filter(image, 2)

    noise = 0.01 * rng.standard_normal(x.shape)
    level = 1.02 * np.linalg.norm(noise)
    result = adjfree.solve(blur, blur(x) + noise, x.shape, loss="huber", noise_level=level, rng=0)
    assert result.converged
    assert relative_error(blur(result.x), blur(x)) < 0.1


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_the_noise_level_is_not_reached_by_fitting_the_outliers(loss):
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 600)
    matrix = np.exp(-(np.subtract.outer(rng.random(150), grid) ** 2) / 2e-4)  # any b can be fitted
    x, noise = np.sin(2 * np.pi * grid), 0.1 * rng.standard_normal(150)
    b = matrix @ x + noise + 100 * (np.arange(150) % 30 == 0)
    result = adjfree.solve(matrix, b, loss=loss, noise_level=np.linalg.norm(noise))
    assert result.status == "discrepancy"
    assert relative_error(result.x, x) < 0.3
    assert (result.loss_weights[::30] < 0.01).all()


def test_a_resumed_run_keeps_its_scale_and_strength(tmp_path):
    blur, x, clean, is_hot, _ = hot_photograph(step=16)
    options = {"penalty": "smooth", "rng": 0, "checkpoint": tmp_path / "run"}
    b = np.where(is_hot, 3, clean)
    first, again = (adjfree.solve(blur, b, x.shape, loss="huber", **options) for _ in range(2))
    assert again.converged
    assert (again.f_scale, again.strength) == (first.f_scale, first.strength)
    assert np.array_equal(again.loss_weights, first.loss_weights)
    with pytest.raises(adjfree.InputError, match="differs in loss"):
        adjfree.solve(blur, b, x.shape, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loss": "soft_l1"}, "one of 'linear', 'huber'"),
        ({"f_scale": 1}, "needs loss='huber'"),
        ({"loss": "huber", "f_scale": 0}, "above 0"),
        ({"loss": "huber", "f_scale": "big"}, "'auto' or a number"),
        ({"loss": "huber", "background": 1}, "needs loss='poisson'"),
        ({"loss": "huber", "solver": "rd"}, "cannot take a loss"),
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(adjfree.InputError, match=cause):
        adjfree.solve(np.eye(2), [1, 2], **options)


def test_cauchy_is_least_squares_for_residuals_far_below_its_scale():
    matrix, _, b = regression(wild=0.0)
    result = adjfree.solve_nonlinear(matrix.__matmul__, b, np.zeros(5), loss="cauchy", f_scale=1e12)
    assert result.converged
    assert result.x == pytest.approx(np.linalg.lstsq(matrix, b)[0], rel=1e-5)


def test_the_automatic_scale_follows_the_unit_of_a_function_that_returns_residuals():
    matrix, _, b = regression()
    usual, tiny = (
        adjfree.solve_nonlinear(
            lambda x, unit=unit: unit * (matrix @ x - b), 0 * b, np.zeros(5), loss="huber", rng=0
        )
        for unit in (1.0, 1e-12)
    )
    assert tiny.converged
    assert tiny.f_scale == pytest.approx(1e-12 * usual.f_scale, rel=0.1, abs=0)
    assert tiny.x == pytest.approx(usual.x, rel=1e-2)
