"""A model that is near A ends a regularised run, where a proof would take a long pass."""

import numpy as np
import pytest
from scipy import fft, ndimage

import adjfree
from adjfree.problems.synthetic import with_noise
from tests.helpers import relative_error

SHAPE = 70, 75
RNG = np.random.default_rng(0)
TRUTH = ndimage.gaussian_filter(RNG.standard_normal(SHAPE), 4).clip(0)
SIGNS = RNG.choice([-1, 1], SHAPE)


def blur(x):
    return ndimage.gaussian_filter(x, 1.2, mode="wrap")


def spoilt(x, share=1e-3):
    """A blur and a dense part. Both are symmetric, which only the references are told."""
    return blur(x) + share * fft.idctn(SIGNS * fft.dctn(x, norm="ortho"), norm="ortho")


B, LEVEL = with_noise(spoilt(TRUTH), 0.03, RNG)
MODEL = adjfree.learn(blur, SHAPE, rng=0)
MODEL.error, MODEL.exact = 1e-2, False


def solve(function=spoilt, **options):
    return adjfree.solve(function, B, SHAPE, model=MODEL, rng=0, **options)


def optimum(**options):
    return adjfree.solve(spoilt, B, SHAPE, adjoint=spoilt, gtol=1e-4, **options).x


@pytest.mark.parametrize("options", [{"penalty": "smooth", "bounds": (0, None)}, {"penalty": "tv"}])
def test_the_noise_level_is_met_without_a_pass(options):
    result = solve(noise_level=LEVEL, **options)
    assert (result.status, result.stages) == ("discrepancy", ("model",))
    assert "optimal for a model" in result.message
    assert result.evaluations < 25
    assert np.linalg.norm(spoilt(result.x) - B) <= 1.001 * LEVEL
    assert relative_error(result.x, optimum(strength=result.strength, **options)) < 0.02


@pytest.mark.parametrize("options", [{"damp": 0.2}, {"penalty": "smooth", "strength": 0.1}])
def test_an_optimum_that_is_not_proved_is_returned_but_not_called_converged(options):
    result = solve(**options)
    assert (result.status, result.stages) == ("stalled", ("model",))
    assert "set gtol" in result.message
    assert result.evaluations < 25
    assert relative_error(result.x, optimum(**options)) < 0.01


def test_a_gtol_of_the_user_asks_for_the_proof():
    assert solve(damp=0.2, gtol=1e-6, max_evals=60).status == "max_evaluations"


def test_a_run_goes_on_where_the_damping_is_too_weak_to_hide_what_the_model_misses():
    result = solve(lambda x: spoilt(x, 0.01), damp=0.01, max_evals=40)
    assert result.status == "max_evaluations"


def test_bounds_alone_end_where_the_residual_levels_off():
    result = solve(bounds=(0, None))
    assert (result.status, result.stages) == ("stalled", ("model",))
    assert "penalty= or noise_level=" in result.message


def test_damping_spares_the_steps_along_the_residual():
    result = adjfree.solve(blur, B, SHAPE, damp=0.2, rng=0)
    assert (result.status, result.stages) == ("stationary", ("learn",))
    assert result.evaluations < 30


def test_within_a_short_budget_a_model_that_ends_up_fitting_noise_returns_to_the_corner():
    def smooth(x):
        return ndimage.gaussian_filter1d(x, 5)[::2]

    def function(x):
        return smooth(x) + 1e-6 * fft.dct(x, norm="ortho")[::2]

    model, truth = adjfree.learn(smooth, 400, rng=0), np.sin(np.linspace(0, 20, 400))
    b = with_noise(function(truth), 0.01, np.random.default_rng(1))[0]
    result = adjfree.solve(function, b, 400, model=model, max_evals=25, maxiter=1, rng=0)
    assert not result.converged
    assert "taken back" in result.message
    assert relative_error(result.x, truth) < 0.2


def test_a_few_sensors_beside_a_camera_get_a_basis_and_need_no_pass():
    places = RNG.random((8, 2, 1, 1)) * 70
    sensors = 0.1 / (1 + np.hypot(*np.moveaxis(np.indices(SHAPE) - places, 1, 0)) / 5) ** 3

    def instruments(x):
        return {"camera": blur(x)[::2, ::2], "sensors": np.tensordot(sensors, x)}

    b, level = instruments(TRUTH), 0.05
    result = adjfree.solve(instruments, b, SHAPE, noise_level=level, penalty="smooth", rng=0)
    assert (result.status, result.model.structure) == ("discrepancy", "stack")
    assert result.evaluations < 400
    assert relative_error(result.x, TRUTH) < 0.1
