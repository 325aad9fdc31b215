"""No verdict depends on the units of an unknown, and `converged` means the best fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.signal import fftconvolve

from adjfree import solve
from benchmarks.hard_fits import DTYPES, KINDS, generate, reference, residual_norm
from benchmarks.verdicts import outcome
from tests.helpers import relative_error, solve_black_box

STEPS = np.linspace(0, 1, 200)


def fit(matrix, b, **options):
    return solve_black_box(matrix, b, "auto", **options)


def in_mixed_units(largest):
    rng, units = np.random.default_rng(0), np.geomspace(1, largest, 100)
    matrix = rng.standard_normal((400, 100)) * units
    return matrix, matrix @ (rng.standard_normal(100) / units) + 0.01 * rng.standard_normal(400)


def line_through(seconds):
    return np.c_[np.ones(200), 1.7e9 + seconds * STEPS]


def test_columns_over_nine_decades():
    matrix, b = in_mixed_units(1e9)
    result = fit(matrix, b)
    assert result.converged
    assert result.residual_norm == pytest.approx(reference(matrix, b)[0], rel=1e-9)
    assert "noise" not in result.message


def test_columns_over_six_decades_with_little_memory():
    matrix, b = in_mixed_units(1e6)
    result = fit(matrix, b, memory=128_000)
    assert result.converged
    assert result.evaluations <= 18 * 100
    assert result.residual_norm == pytest.approx(reference(matrix, b)[0], rel=1e-6)


def test_a_regression_in_single_precision_and_three_units():
    rng, truth = np.random.default_rng(0), np.array([3, 1e-7, 100])
    matrix = np.c_[np.ones(200), rng.uniform(1e6, 5e7, 200), rng.uniform(0, 0.05, 200)]
    b = matrix @ truth + 0.1 * rng.standard_normal(200)
    result = fit(matrix.astype("f4"), b.astype("f4"))
    assert result.converged
    assert result.x == pytest.approx(truth, rel=0.02)


def test_a_line_through_timestamps():
    result = fit(line_through(86400), 20 + 5 * STEPS)
    assert result.converged
    assert result.x[1] == pytest.approx(5 / 86400, rel=1e-8)
    assert "noise" not in result.message


def test_a_tighter_tolerance_is_never_worse():
    matrix = line_through(2592000)
    b = 20 + 5 * STEPS + 0.07 * np.random.default_rng(0).standard_normal(200)
    results = [fit(matrix, b, gtol=gtol) for gtol in (1e-3, 1e-6, 1e-12, 1e-16)]
    assert results[1].converged
    for result in results:
        assert result.residual_norm == pytest.approx(reference(matrix, b)[0], rel=1e-9)


def test_ordinary_fits_in_single_precision_converge():
    for seed in range(90):
        rng = np.random.default_rng(seed)
        matrix = rng.standard_normal((100, 3), "f4")
        result = fit(matrix, matrix @ np.float32([1, 2, 3]) + 0.03 * rng.standard_normal(100, "f4"))
        assert result.converged
        assert result.x == pytest.approx([1, 2, 3], abs=0.02)


@pytest.mark.parametrize(("side", "memory"), [(10_000, "3GB"), (80_000, "36GB")])
def test_ample_memory_changes_nothing(side, memory):
    matrix = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side)).tocsr()
    b = matrix @ np.random.default_rng(1).standard_normal(side)
    ample, usual = (solve(matrix, b, rng=0, memory=given) for given in (memory, None))
    assert ample.converged
    assert np.array_equal(ample.x, usual.x)


def test_a_stencil_that_is_learned_as_a_convolution_is_still_factorised():
    b = np.random.default_rng(0).standard_normal(10_000)
    result = solve(lambda x: np.convolve(x, [-1, 2, -1], "same"), b, len(b), rng=0)
    assert (result.status, result.model.structure) == ("residual", "convolution")
    assert result.evaluations < 150


def test_a_null_space_gives_the_shortest_solution_and_is_named():
    first, second, b = np.random.default_rng(0).standard_normal((3, 30))
    matrix = np.c_[first, 1e4 * first, 1e-4 * second]
    result = fit(matrix, b)
    assert result.converged
    assert result.x[1] == pytest.approx(1e4 * result.x[0])
    assert result.residual_norm == pytest.approx(reference(matrix, b)[0])
    assert "rank 2 for 3 unknowns" in result.message


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_rounding_of_an_fft_is_not_taken_for_a_small_unit(dtype):
    offsets, rng = np.arange(-20, 21), np.random.default_rng(0)
    kernels = (np.exp(-(offsets**2) / 8) * np.cos(np.outer([0, 1, 2], offsets + 1))).astype(dtype)

    def frames(x):
        return np.concatenate([fftconvolve(x, kernel, "same")[15:45] for kernel in kernels])

    b = frames(rng.standard_normal(60, dtype)) + 0.01 * rng.standard_normal(90, dtype)
    matrix = np.transpose([frames(unit) for unit in np.eye(60, dtype=dtype)])
    unscaled = np.linalg.lstsq(matrix, b, rcond=100 * np.finfo(dtype).eps)[0]
    result = solve(frames, b, 60, rng=0)
    assert result.converged
    assert result.residual_norm <= 1.01 * np.linalg.norm(frames(unscaled) - b)


def test_generated_fits_converge_and_never_falsely():
    outcomes = [outcome(*generate(seed)[1:]) for seed in range(300)]
    assert set(outcomes) <= {"converged", "unproven"}
    assert outcomes.count("converged") >= 290


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25)
@given(seed=st.integers(10**4, 10**8), dtype=st.sampled_from(DTYPES))
def test_tight_tolerances_end_at_a_fit_as_good(kind, seed, dtype):
    _, matrix, b = generate(seed, kind, dtype)
    loose, tight = (fit(matrix, b, rtol=value, gtol=value) for value in (1e-4, 1e-13))
    terms = np.linalg.norm(matrix.astype(complex), axis=0) * loose.x
    rounding = np.finfo(dtype).eps * np.linalg.norm(terms)
    assert tight.residual_norm <= loose.residual_norm + 4 * rounding


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), powers=st.lists(st.integers(-6, 6), min_size=8, max_size=8))
def test_other_units_change_nothing_but_the_units_of_x(seed, powers):
    rng, units = np.random.default_rng(seed), 10.0 ** np.array(powers)
    matrix, b = rng.standard_normal((20, 8)), rng.standard_normal(20)
    plain, scaled = fit(matrix, b), fit(matrix * units, b)
    assert plain.status == scaled.status == "stationary"
    assert relative_error(scaled.x * units, plain.x) < 1e-10
    assert residual_norm(matrix * units, b, scaled.x) == pytest.approx(plain.residual_norm)
