"""What the first evaluations, and `check_operator`, find out."""

import re

import numpy as np
import pytest
from scipy import fft, ndimage, signal
from skimage import transform

from adjfree import check_operator
from adjfree.engine.calling.meter import Meter
from adjfree.operators.convert import as_operator
from adjfree.operators.survey import survey_function

SINGLE = float(np.finfo(np.float32).eps)
POINT = np.random.default_rng(0).uniform(1, 2, (24, 24))


def surveyed(function, d, dtype=float):
    meter = Meter(as_operator(function, d)[0], function(np.ones(d)).shape)
    return survey_function(meter, np.dtype(dtype), real_unknowns=False)


@pytest.mark.parametrize("b_type", [np.float32, np.float64])
@pytest.mark.parametrize("d", [2, 5, 300])
@pytest.mark.parametrize("factor", [1.0, np.pi])
@pytest.mark.parametrize("inner", [np.positive, np.cumsum, np.sum])
def test_single_precision_is_found_behind_a_double_result(inner, factor, d, b_type):
    survey = surveyed(lambda x: factor * inner(x.astype(np.float32)).astype(float), d, b_type)
    assert SINGLE <= survey.precision < 30 * SINGLE


@pytest.mark.parametrize("b_type", [np.float32, np.float64])
@pytest.mark.parametrize("inner", [np.positive, np.cumsum, np.zeros_like])
def test_double_precision_is_not_taken_for_single(inner, b_type):
    assert surveyed(lambda x: inner(x.astype(float)), 50, b_type).precision < 1e-14


def test_symmetry_is_found():
    assert surveyed(lambda x: ndimage.gaussian_filter(x, 2), 50).symmetric
    assert not surveyed(np.cumsum, 50).symmetric


@pytest.mark.parametrize("side", [16, 64, 200])
@pytest.mark.parametrize("angle", [10, 45])
def test_a_rotation_that_clips_is_not_linear(side, angle):
    report = check_operator(lambda x: transform.rotate(x, angle, order=3), (side, side))
    assert "not linear" in str(report)
    assert "clip=False" in str(report)
    assert report.linearity_error > 1e-3


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda x: np.clip(x, -100, 100), "size 3e\\+02"),
        (lambda x: np.clip(x, -1e4, 1e4), "size 1e\\+06"),
        (lambda x: np.where(abs(x) < 1e-6, 0, x), "size 1e-06"),
        (lambda x: x / x.max() if x.min() >= 0 and x.std() else x, "not linear on"),
        (lambda x: x - np.mean(x[x != 0]), "unit vectors"),
        (lambda x: x * x / x, "fails on unit vectors.*NaN"),
    ],
)
def test_faults_that_normal_vectors_do_not_show(function, complaint):
    assert re.search(complaint, str(check_operator(function, 40)))


def jacobian(function, step):
    return lambda x: (function(POINT + step * x) - function(POINT)) / step


@pytest.mark.parametrize(
    "function",
    [
        lambda x: transform.rotate(x, 30, order=3, clip=False),
        lambda x: transform.rotate(x.astype(np.float32), 30, order=1, clip=False),
        lambda x: fft.fft2(x.astype(np.float32)),
        lambda x: signal.fftconvolve(x.astype(np.float32), np.ones((5, 5), np.float32)),
        lambda x: signal.fftconvolve(x, np.ones((1, 1)))[:3, :3],  # sees neither unit vector
        lambda x: np.diff(x.astype(np.float32), 4).astype(float),
        lambda x: 1e-200 * ndimage.laplace(x),
        lambda x: x.astype(np.float32).cumsum(),
        np.zeros_like,
        *(jacobian(np.log, step) for step in (1e-5, 1e-7, 1e-9)),
        *(jacobian(lambda u: np.exp(u).cumsum(), step) for step in (1e-5, 1e-7, 1e-8)),
    ],
)
def test_no_false_alarm(function):
    assert check_operator(function, POINT.shape).problems == ()
