"""Where there is no formula, the intervals cover a truth that the penalty describes."""

import numpy as np
import pytest
from scipy import fft, ndimage, optimize

import adjfree
from adjfree.posterior import deviations
from benchmarks.uncertainty import at_sensors, coverage, smooth_draw

SHAPE, SIGMA, STRENGTH = (32, 32), 0.1, 0.01


def blur(x):
    return ndimage.gaussian_filter(x, 1.0, truncate=2)


@pytest.mark.parametrize("knowledge", [{"strength": STRENGTH}, {"noise_level": SIGMA * 32}, {}])
def test_a_blurred_image(knowledge):
    rng = np.random.default_rng(0)
    truth = smooth_draw(SHAPE, SIGMA / np.sqrt(STRENGTH), rng)
    b = blur(truth) + SIGMA * rng.standard_normal(SHAPE)
    result = adjfree.solve(blur, b, x_shape=SHAPE, penalty="smooth", rng=0, **knowledge)
    spread = adjfree.uncertainty(result)
    assert spread.strength == pytest.approx(STRENGTH, rel=0.5)
    assert 0.92 < coverage(result, spread, truth) < 0.98


def test_the_strength_is_that_of_the_marginal_likelihood():
    rng = np.random.default_rng(1)
    A = rng.standard_normal((150, 200)) * 0.97 ** np.arange(200)
    b = A @ rng.standard_normal(200) + 0.5 * rng.standard_normal(150)

    def cost(logs):
        covariance = np.exp(logs[0]) * (np.eye(150) + A @ A.T / np.exp(logs[1]))
        return np.linalg.slogdet(covariance)[1] + b @ np.linalg.solve(covariance, b)

    variance, strength = np.exp(optimize.minimize(cost, [0, 0]).x)
    result = adjfree.solve(A, b, penalty="ridge")
    spread = adjfree.uncertainty(result, rng=0)
    assert (spread.sigma**2, spread.strength) == pytest.approx((variance, strength), rel=0.06)
    inverse = np.linalg.inv(A.T @ A + spread.strength * np.eye(200))
    distance = inverse @ A.T @ b - result.x
    np.testing.assert_allclose(spread.std**2, spread.sigma**2 * inverse.diagonal() + distance**2)


def test_bounds_out_of_reach_change_nothing():
    A = np.random.default_rng(2).standard_normal((30, 3))
    free, bounded = (adjfree.solve(A, np.ones(30), bounds=each) for each in (None, (-50, 50)))
    np.testing.assert_allclose(*(adjfree.uncertainty(each).std for each in (free, bounded)), 1e-4)


def test_samples_keep_to_bounds_as_a_clipped_normal_does():
    b = np.array([0.0, 10.0, -10.0])
    result = adjfree.solve(np.eye(3), b, bounds=(0, None))
    spread = adjfree.uncertainty(result, sigma=1, rng=0, progress=False)
    np.testing.assert_allclose(spread.std, [np.sqrt(0.5), 1, 0], rtol=0.2, atol=1e-6)
    assert spread.sample(10).min() >= 0
    assert "approximation" in spread.message


@pytest.fixture
def few_draws(monkeypatch):
    """The errors are then good to 10%."""
    monkeypatch.setattr(deviations, "_FEWEST_DRAWS", 50)
    monkeypatch.setattr(deviations, "_MOST_DRAWS", 50)


def over_true_error(spread, repeats, truth):
    """The size of the standard errors over that of the errors in repeated experiments."""
    return np.sqrt(np.mean(spread.std**2) / np.mean([(each.x - truth) ** 2 for each in repeats]))


@pytest.mark.usefixtures("few_draws")
def test_total_variation_is_least_sure_at_the_edges():
    rng, truth = np.random.default_rng(3), np.repeat([0.0, 2.0, 1.0, 3.0], 30)
    A = ndimage.uniform_filter1d(np.eye(120), 3, axis=0)
    data = A @ truth + 0.1 * rng.standard_normal((9, 120))
    result = adjfree.solve(A, data[0], penalty="tv")
    spread = adjfree.uncertainty(result, rng=0, progress=False)
    assert spread.sigma == pytest.approx(0.1, rel=0.2)
    assert coverage(result, spread, truth) > 0.9
    assert spread.std[[29, 30, 59, 60]].mean() > 1.3 * np.median(spread.std)
    repeats = [adjfree.solve(A, b, penalty="tv", strength=result.strength) for b in data]
    assert 0.7 < over_true_error(spread, repeats, truth) < 1.8


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_outliers_do_not_widen_the_errors(loss):
    rng = np.random.default_rng(4)
    A, b = rng.standard_normal((600, 3)), 0.1 * rng.standard_normal(600)
    clean = adjfree.uncertainty(adjfree.solve(A, b))
    b[::30] += 50
    spread = adjfree.uncertainty(adjfree.solve(A, b, loss=loss), rng=0, progress=False)
    assert np.linalg.norm(spread.std) == pytest.approx(np.linalg.norm(clean.std), rel=0.2)
    assert "perturbed" in spread.message


@pytest.mark.usefixtures("few_draws")
def test_a_small_scale_costs_precision_as_a_median_does():
    A = np.kron(np.eye(10), np.ones((101, 1)))
    b = np.random.default_rng(0).standard_normal(len(A))
    result = adjfree.solve(A, b, loss="huber", f_scale=0.05)
    spread = adjfree.uncertainty(result, sigma=1, rng=0, progress=False)
    assert np.mean(spread.std**2) == pytest.approx(np.pi / 2 / 101, rel=0.2)


@pytest.mark.usefixtures("few_draws")
def test_few_counts_are_drawn_anew_and_give_no_negative_mean():
    counts = np.tile([1, 2, 3, 0], 5)
    result = adjfree.solve(np.eye(20), counts, loss="poisson")
    spread = adjfree.uncertainty(result, rng=0, progress=False)
    variances = np.mean(spread.std.reshape(5, 4) ** 2, axis=0)
    np.testing.assert_allclose(variances, [1, 2, 3, 0], rtol=0.25, atol=1e-3)
    assert spread.sample(3).min() > -1e-3
    assert "count of 0" in spread.message


def test_a_peak_without_background_has_the_errors_of_its_moments():
    t = np.linspace(-8, 8, 161)

    def peak(p):
        return p[0] * np.exp(-((t - p[1]) ** 2) / (2 * p[2] ** 2))

    counts = np.random.default_rng(0).poisson(peak([10, 0, 1]))
    result = adjfree.solve_nonlinear(peak, counts, [8, 0.1, 1.2], loss="poisson")
    expected = result.x[2] / np.sqrt(counts.sum() * np.array([1, 2]))
    np.testing.assert_allclose(adjfree.uncertainty(result).std[1:], expected, rtol=0.02)


def test_counts_are_weighted_by_their_means():
    t = np.linspace(0, 8, 200)
    A = np.column_stack([np.exp(-t), np.exp(-3 * t)])
    counts = np.random.default_rng(5).poisson(A @ [300, 500] + 0.5)
    result = adjfree.solve(A, counts, loss="poisson", background=0.5)
    spread = adjfree.uncertainty(result)
    information = A.T @ (A / (A @ result.x + 0.5)[:, None])
    np.testing.assert_allclose(spread.std**2, np.linalg.inv(information).diagonal(), rtol=1e-3)
    assert spread.sigma == pytest.approx(1)


def test_outside_a_reduced_basis_x_has_the_variance_of_the_penalty():
    rng, shape, A = np.random.default_rng(6), (48, 48), at_sensors(48, 60)
    truth = smooth_draw(shape, 1.0, rng)
    options = {"x_shape": shape, "noise_level": np.sqrt(60), "rng": 0}
    b = A(truth) + rng.standard_normal(60)
    result = adjfree.solve(A, b, penalty="smooth", **options)
    assert result.model.structure == "reduced_basis"
    spread = adjfree.uncertainty(result)
    finest = fft.idctn(np.outer(*np.eye(48)[[-1, -1]]), norm="ortho")
    roughness = sum(np.sum(np.diff(finest, axis=axis) ** 2) for axis in (0, 1))
    variance = finest.ravel() @ (spread.covariance @ finest.ravel())
    assert variance == pytest.approx(1 / (spread.strength * roughness))
    assert spread.strength == pytest.approx(1, rel=0.5)
    with pytest.raises(adjfree.InputError, match=r"reduced basis.*penalty"):
        adjfree.uncertainty(adjfree.solve(A, b, **options))
