"""A budget never costs the answer, and the user is told where the run stands."""

import logging
import re

import numpy as np
import pytest
from scipy import ndimage

from adjfree import FunctionOperator, Interrupted, solve
from adjfree.engine.calling import meter
from adjfree.engine.reporting import outlook
from tests.helpers import normal, relative_error, solve_black_box, with_spectrum

RNG = np.random.default_rng(0)
TALL = normal(RNG, (150, 100))
IMAGE = ndimage.gaussian_filter(RNG.random((64, 64)), 3)


def noisy(clean, share):
    noise = normal(np.random.default_rng(1), clean.shape)
    noise *= share * np.linalg.norm(clean) / np.linalg.norm(noise)
    return clean + noise, np.linalg.norm(noise)


def slow_square():
    """The identity lowers its residual, but by less than half, and the matrix does not fit."""
    matrix = normal(np.random.default_rng(2), (120, 120)) + 6 * np.eye(120)
    return matrix, matrix @ np.ones(120), {"memory": 60_000}


@pytest.mark.parametrize("budget", range(30, 330, 20))
def test_auto_returns_the_best_x_that_it_has_seen(budget):
    (matrix, b, options), seen = slow_square(), []
    result = solve_black_box(matrix, b, "auto", max_evals=budget, callback=seen.append, **options)
    best = min(np.linalg.norm(matrix @ progress.x - b) for progress in seen)
    assert result.residual_norm == pytest.approx(np.linalg.norm(matrix @ result.x - b))
    assert result.residual_norm <= (1 + 1e-9) * best < np.linalg.norm(b)


def test_an_interrupted_pass_returns_the_x_of_the_guide_before_it():
    (matrix, b, options), calls = slow_square(), []

    def function(x):
        calls.append(None)
        if len(calls) == 100:
            raise KeyboardInterrupt
        return matrix @ x

    with pytest.raises(Interrupted) as caught:
        solve(function, b, 120, **options)
    result = caught.value.result
    assert result.stages[:2] == ("guided", "capture")
    assert result.residual_norm == pytest.approx(np.linalg.norm(matrix @ result.x - b))
    assert result.residual_norm < 0.99 * np.linalg.norm(b)


@pytest.mark.parametrize("shape", [(4, 32, 32), (4096,)], ids=["frames", "flat"])
@pytest.mark.parametrize("is_told", [True, False])
def test_frames_are_no_image_and_x_is_never_worse_than_zero(shape, is_told):
    twist = normal(np.random.default_rng(3), (32, 32)) * 1e-2 + np.eye(32)
    gains = np.random.default_rng(4).uniform(0.9, 1.1, (2, 64, 64))

    def frames(x):  # of no structure that could be learned
        y = gains[0] * ndimage.gaussian_filter(gains[1] * x, 2, truncate=12)
        return np.reshape([twist @ y[i::2, j::2] for i in (0, 1) for j in (0, 1)], shape)

    b, level = noisy(frames(IMAGE), 0.01)
    result = solve(frames, b, (64, 64), noise_level=level if is_told else None, max_evals=200)
    assert relative_error(result.x, IMAGE) < 1
    assert "guided" not in result.stages


def test_a_flat_b_that_is_laid_out_like_x_still_serves_as_a_direction():
    matrix = np.eye(400) + 0.01 * normal(RNG, (400, 400))
    result = solve(lambda x: matrix @ x.ravel(), np.ones(400), (20, 20))
    assert (result.converged, result.stages) == (True, ("guided",))


def test_a_guide_that_amplifies_known_noise_is_taken_back():
    matrix = with_spectrum(np.geomspace(1, 1e-8, 100), 150, 100)
    b, level = noisy(matrix @ np.ones(100), 0.01)
    inverse = np.linalg.pinv(matrix)[:, ::-1]  # of the wrong data, and without restraint
    result = solve_black_box(
        matrix, b, "auto", guide=inverse.__matmul__, noise_level=level, max_evals=60
    )
    assert "taken back" in result.message
    assert np.linalg.norm(result.x) < 10 * np.linalg.norm(np.ones(100))


def test_the_message_says_what_the_rest_of_a_pass_would_cost():
    result = solve_black_box(TALL, TALL[:, 0], "capture", max_evals=44)
    assert "x is still the start" in result.message
    assert "40 evaluations into 100; the rest would take about 60 more" in result.message


def test_the_message_forecasts_an_iteration_from_its_rate():
    b = TALL @ np.ones(100)
    cut, whole = (solve_black_box(TALL, b, "rd", rtol=1e-3, max_evals=n) for n in (4000, None))
    rest = int(re.search(r"about ([\d,]+) more", cut.message)[1].replace(",", ""))
    assert "has fallen from 1 to" in cut.message
    assert 0.3 < rest / (whole.evaluations - 4000) < 3


def test_a_long_pass_is_announced_once_and_before_it_begins(monkeypatch, caplog):
    monkeypatch.setattr(outlook, "_LONG_WAIT", 0.0)
    with caplog.at_level(logging.WARNING, "adjfree"):
        solve_black_box(TALL, TALL[:, 0], "probe", memory=40_000, maxiter=3)
    (record,) = caplog.records
    assert re.search(r"100 evaluations.*adjoint=.*checkpoint=", record.getMessage())


def test_the_progress_bar_has_a_total_and_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr("adjfree.engine.reporting.progress._REDRAW", 0)
    solve_black_box(TALL, TALL[:, 0], "capture", progress=True)
    assert re.search(r"capture: .* 67/103 \[\d\d:\d\d<\d\d:\d\d", capsys.readouterr().err)


@pytest.mark.parametrize("solver", ["auto", "capture", "guided"])
def test_fitting_noise_is_named(solver):
    blur = ndimage.gaussian_filter1d(np.eye(100), 3)
    clean = blur @ np.sin(np.linspace(0, 6, 100))
    b, level = noisy(clean, 0.01)
    budget = 300 if solver == "auto" else 130  # below a pass, auto would regularise
    hinted = solve_black_box(blur, b, solver, max_evals=budget).message
    assert "fitting noise" in hinted
    assert "penalty=" in hinted
    assert "raise max_evals" not in hinted
    for data, options in ((clean, {}), (b, {"noise_level": level}), (b, {"damp": 0.1})):
        assert "noise" not in solve_black_box(blur, data, solver, **options).message.replace(
            "reached the noise level", ""
        )


def test_the_deviation_of_one_entry_is_told_from_the_norm():
    blur = ndimage.gaussian_filter1d(np.eye(100), 3)
    b, level = noisy(blur @ np.sin(np.linspace(0, 6, 100)), 0.01)
    message = solve(blur, b, noise_level=level / 10).message
    assert f"for 100 entries that would be {1.001 * level:.3g}" in message


def test_a_slow_run_is_not_told_that_its_true_noise_level_is_a_deviation():
    b, noise = noisy(TALL @ np.ones(100), 0.03)
    result = solve(TALL, b, solver="rd", noise_level=noise, maxiter=200, rng=0)
    assert 0.3 < result.residual_norm / (noise * np.sqrt(150)) < 1.5
    assert "deviation" not in result.message


def test_no_time_is_forecast_for_a_tolerance_that_damping_puts_out_of_reach():
    result = solve(TALL, np.ones(150), solver="rd", damp=5.0, maxiter=300, rng=0)
    assert "has fallen" in result.message
    assert "would take" not in result.message


def test_one_slow_call_does_not_spoil_the_forecasts(monkeypatch):
    now, seconds = [0.0], iter([1.0, 1.0, 1.0, 500.0])
    monkeypatch.setattr(meter, "perf_counter", lambda: now[0])

    def function(x):
        now[0] += next(seconds)
        return x

    counted = meter.Meter(FunctionOperator(function, 2), (2,))
    for _ in range(4):
        counted.one(np.ones(2))
    assert counted.pace == 1


def test_the_last_few_evaluations_are_not_spent_on_random_steps():
    sensors = np.exp(-np.outer(np.arange(1, 30), np.linspace(0, 1, 100)))
    result = solve_black_box(sensors, sensors.sum(axis=1), "auto", max_evals=7)
    assert result.status == "max_evaluations"
    assert relative_error(result.x, np.ones(100)) <= 1
