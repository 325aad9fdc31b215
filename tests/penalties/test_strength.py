"""The strength that chooses itself."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage, optimize

import adjfree
from adjfree.problems.synthetic import generator, with_noise
from tests.helpers import relative_error

T = np.linspace(0, 1, 60)
BLUR = np.exp(-(((T[:, None] - T) / 0.04) ** 2))
TRUTHS = {
    "ridge": np.sin(3 * np.pi * T),
    "smooth": 2 + np.cos(5 * T),
    "tv": np.repeat([0.0, 2, 1, 3], 15),
    "l1": 1.0 * (np.arange(60) % 17 == 8),
}


def data(penalty, noise=0.02):
    return with_noise(BLUR @ TRUTHS[penalty], noise, generator(0))


def test_the_noise_level_gives_morozovs_strength():
    b, level = data("ridge")

    def residual(log_strength):
        x = np.linalg.solve(BLUR.T @ BLUR + np.exp(log_strength) * np.eye(60), BLUR.T @ b)
        return np.linalg.norm(BLUR @ x - b)

    result = adjfree.solve(BLUR.__matmul__, b, 60, penalty="ridge", noise_level=level)
    reference = np.exp(optimize.brentq(lambda at: residual(at) - level, -20, 10))
    assert result.strength == pytest.approx(reference, rel=1e-3)
    curve = result.strength_curve
    assert curve.scores is None
    assert curve.residual_norms == pytest.approx([*map(residual, np.log(curve.strengths))])


@pytest.mark.parametrize("memory", [None, 100_000], ids=["factorised", "iterated"])
@pytest.mark.parametrize("penalty", TRUTHS)
def test_the_weighted_residual_meets_the_noise_level(penalty, memory):
    b, level = data(penalty)
    options = {"penalty": penalty, "weights": 5, "bounds": (-2, 4), "memory": memory}
    result = adjfree.solve(BLUR, b, noise_level=5 * level, **options)
    assert result.status == "discrepancy"
    assert np.linalg.norm(BLUR @ result.x - b) == pytest.approx(level, rel=1.001e-3)
    given = adjfree.solve(BLUR, b, strength=result.strength, **options)
    assert relative_error(result.x, given.x) < 1e-2


@pytest.mark.parametrize("penalty", TRUTHS)
def test_without_a_noise_level_the_error_is_near_the_least(penalty):
    b, _ = data(penalty)
    result = adjfree.solve(BLUR, b, penalty=penalty, rng=0)
    others = [adjfree.solve(BLUR, b, penalty=penalty, strength=s).x for s in np.logspace(-3, 2, 11)]
    least = min(relative_error(x, TRUTHS[penalty]) for x in others)
    assert result.status == "stationary"
    assert relative_error(result.x, TRUTHS[penalty]) < 2 * least
    curve = result.strength_curve
    assert curve.strengths[0] < result.strength <= curve.strengths[-1]
    assert len(curve.scores) == len(curve.residual_norms) == len(curve.strengths)


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
def test_an_image_is_scored_by_probes(penalty):
    truth = np.kron(np.random.default_rng(0).random((4, 4)), np.ones((10, 10)))

    def blur(x):
        return ndimage.gaussian_filter(x, 1)

    b, _ = with_noise(blur(truth), 0.03, generator(0))
    options = {"x_shape": truth.shape, "penalty": penalty, "gtol": 1e-4, "rng": 0}
    result = adjfree.solve(blur, b, **options)
    for factor in (0.2, 5):
        other = adjfree.solve(blur, b, strength=factor * result.strength, **options)
        assert relative_error(result.x, truth) < 1.2 * relative_error(other.x, truth)


def test_missing_data_do_not_count_as_free_of_noise():
    b, _ = data("smooth")
    kept = np.arange(60) % 3 > 0
    dropped = adjfree.solve(BLUR[kept], b[kept], penalty="smooth")
    masked = adjfree.solve(BLUR, np.ma.array(b, mask=~kept), penalty="smooth")
    assert masked.strength == pytest.approx(dropped.strength)


@pytest.mark.parametrize("penalty", ["ridge", "l1"])
def test_a_penalty_that_does_not_suit_leaves_the_data_alone(penalty):
    result = adjfree.solve(np.eye(60), TRUTHS["smooth"], penalty=penalty)
    assert relative_error(result.x, TRUTHS["smooth"]) < 1e-3


def test_a_first_strength_that_leaves_nothing_does_not_vouch_for_weaker_ones():
    rng, x = np.random.default_rng(0), np.eye(20)[3] * (1 + 1j)
    A, noise = (rng.standard_normal(n) + 1j * rng.standard_normal(n) for n in [(40, 20), 40])
    result = adjfree.solve(A, A @ x + 0.05 * noise, penalty="l1")
    assert result.converged
    assert (np.diff(result.strength_curve.residual_norms[:5]) > 0).all()
    assert relative_error(result.x, x) < 0.02


def test_a_level_out_of_reach_is_admitted():
    tall = np.vstack([BLUR, BLUR])
    b, level = with_noise(tall @ TRUTHS["smooth"], 0.02, generator(0))
    result = adjfree.solve(tall, b, penalty="smooth", noise_level=level / 120**0.5)
    assert not result.converged
    assert "estimated from the data" in result.message
    assert "standard deviation of one entry" in result.message
    assert relative_error(result.x, TRUTHS["smooth"]) < 0.05


@pytest.mark.parametrize("penalty", ["ridge", "tv"])
def test_a_deviation_given_as_the_level_is_noticed_even_if_it_is_met(penalty):
    b, level = data(penalty)
    for given, is_misread in ((level, False), (level / 60**0.5, True)):
        message = adjfree.solve(BLUR, b, penalty=penalty, noise_level=given).message
        assert ("standard deviation of one entry" in message) == is_misread


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
def test_a_level_above_every_residual_flattens_x(penalty):
    b, _ = data("tv")
    result = adjfree.solve(BLUR, b, penalty=penalty, noise_level=np.linalg.norm(b))
    assert result.status == "discrepancy"
    assert np.ptp(result.x) < 1e-3 * result.x.mean()


def test_bounds_alone_stop_at_the_noise_level():
    b, level = data("tv")
    stopped = adjfree.solve(BLUR, b, bounds=(0, None), noise_level=level)
    full = adjfree.solve(BLUR, b, bounds=(0, None))
    assert stopped.status == "discrepancy"
    assert relative_error(stopped.x, TRUTHS["tv"]) < relative_error(full.x, TRUTHS["tv"]) / 3


def test_a_mild_blur_with_little_noise_is_not_smoothed_away():
    truth = pytest.importorskip("skimage.data").camera()[::8, ::8] / 255
    rng = np.random.default_rng(5)
    kernel = rng.random((4, 6))

    def blur(x):
        return ndimage.convolve(x, kernel / kernel.sum(), mode="wrap")

    b = blur(truth) + 0.002 * rng.standard_normal(truth.shape)
    solve = partial(adjfree.solve, blur, b, truth.shape, penalty="smooth", rng=0)
    result = solve()
    others = [solve(strength=s, model=result.model).x for s in (4e-5, 1e-4, 4e-4)]
    assert result.converged
    assert relative_error(result.x, truth) < 1.2 * min(relative_error(x, truth) for x in others)
