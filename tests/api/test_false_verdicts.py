"""Problems on which a small residual or a small gradient is met far from the answer."""

import numpy as np
import pytest
from scipy import optimize

import adjfree
from adjfree.io.reading import read_system
from benchmarks.hard_fits import is_best_fit
from benchmarks.verdicts import SETTINGS, outcome, posed
from tests.helpers import relative_error, solve_black_box

LITTLE_MEMORY = 40 * 8  # bytes for each row and column


def one_heavy_weight(count, at=7):
    return np.where(np.arange(count) == at, 1e8, 1.0)


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("form", ["matrix", "function", "adjoint"])
def test_a_heavy_weight_does_not_end_a_polynomial_fit(form, bounds):
    matrix = np.vander(np.linspace(0, 1, 30), 3)
    result = adjfree.solve(
        matrix if form == "matrix" else matrix.__matmul__,
        matrix @ [1.0, 2, 3],
        3,
        adjoint=matrix.T.__matmul__ if form == "adjoint" else None,
        weights=one_heavy_weight(30),
        bounds=bounds,
    )
    assert result.converged
    assert result.x == pytest.approx([1, 2, 3], abs=1e-4)


@pytest.mark.parametrize("adjoint", [None, lambda y: np.correlate(y, [1, 3, 0.5])])
def test_a_heavy_weight_does_not_end_a_deconvolution(adjoint):
    def blur(x):
        return np.convolve(x, [1, 3, 0.5])

    x = np.random.default_rng(0).standard_normal(2000)
    result = adjfree.solve(blur, blur(x), 2000, weights=one_heavy_weight(2002), adjoint=adjoint)
    assert result.converged
    assert relative_error(result.x, x) < 1e-5
    assert result.evaluations < 200


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("rd", {}),
        ("sgdas", {}),
        ("landweber", {}),
        ("auto", {"penalty": "smooth", "strength": 1e-4, "bounds": (0, None)}),
        ("auto", {"penalty": "tv", "strength": 1e-4}),
    ],
)
def test_a_gradient_that_only_a_heavy_row_keeps_small_proves_nothing(solver, options, noise):
    matrix = np.vander(np.linspace(0, 1, 30), 3)
    b = matrix @ [1.0, 2, 3] + noise * np.random.default_rng(0).standard_normal(30)
    options = {"weights": one_heavy_weight(30), "max_evals": 500, **options}
    result = solve_black_box(matrix, b, solver, **options)
    if result.converged:
        assert result.x == pytest.approx([1, 2, 3], abs=0.1)
    else:
        assert "much larger than the others" in result.message


def test_a_few_large_rows_do_not_end_the_run(data):
    matrix = read_system(data / "formats" / "arc130.rua").matrix.toarray()
    b, sizes = matrix.sum(axis=1), np.linalg.norm(matrix, axis=1)
    result = solve_black_box(matrix, b, "auto")
    assert result.converged
    assert result.evaluations <= 20
    assert np.abs((b - matrix @ result.x) / sizes).max() <= 1e-6
    assert np.abs(result.x - 1).max() < 0.1


@pytest.mark.parametrize("stated", [{"rtol": 1e-6}, {"atol": 1.0}])
def test_a_tolerance_that_was_set_is_taken_at_its_word(stated):
    matrix = np.diag(np.r_[1e8, np.linspace(0.01, 0.1, 29)])
    result = solve_black_box(matrix, matrix.sum(axis=1), "guided", **stated)
    assert (result.converged, result.iterations) == (True, 1)


def test_an_ill_posed_problem_keeps_its_early_stop(data):
    matrix = read_system(data / "more" / "shaw_100.mat").matrix
    t = (np.arange(100) + 0.5) * np.pi / 100 - np.pi / 2
    x = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
    b, noise = matrix @ x, np.random.default_rng(0).standard_normal(100)
    b += 3e-7 * np.linalg.norm(b) / np.linalg.norm(noise) * noise
    result = solve_black_box(matrix, b, "auto")
    assert result.converged
    assert relative_error(result.x, x) < 0.05
    assert relative_error(np.linalg.lstsq(matrix, b)[0], x) > 1000


@pytest.mark.parametrize("with_adjoint", [False, True])
def test_noise_below_rtol_is_not_fitted_for_the_sake_of_small_rows(with_adjoint):
    t, noise = np.linspace(0, 1, 100), np.random.default_rng(0).standard_normal(100)
    matrix = np.exp(-((t[:, None] - t) ** 2) / 0.02 - 4 * (t[:, None] + t))
    b = matrix @ (x := np.sin(3 * t) + 1)
    b += 3e-7 * np.linalg.norm(b) / np.linalg.norm(noise) * noise
    result = solve_black_box(
        matrix, b, "auto", adjoint=matrix.T.__matmul__ if with_adjoint else None
    )
    assert result.converged
    assert relative_error(result.x, x) < 0.05


def test_noise_that_only_weights_hide_does_not_meet_rtol():
    t, rng = np.linspace(0, 1, 100), np.random.default_rng(0)
    matrix = np.exp(-((t[:, None] - t) ** 2) / 0.02)
    b = matrix @ (np.sin(3 * t) + 1)
    b *= 1 + 3e-5 * rng.standard_normal(100)
    weights = np.where(np.arange(100) == 50, 1e4, 1.0)
    result = solve_black_box(matrix, b, "auto", adjoint=matrix.T.__matmul__, weights=weights)
    assert result.status == "stationary"
    assert is_best_fit(weights[:, None] * matrix, weights * b, result.x)


def test_rows_that_hold_only_the_rounding_of_an_fft_need_no_fit():
    kernel = np.fft.rfft([3, 1, 0.5], 400)

    def blur(x):
        return np.fft.irfft(np.fft.rfft(x, 400) * kernel)

    def adjoint(y):
        return np.fft.irfft(np.fft.rfft(y) * kernel.conj())[:200]

    b = blur(np.random.default_rng(0).standard_normal(200))
    default, stated = (adjfree.solve(blur, b, 200, adjoint=adjoint, rtol=r) for r in (None, 1e-6))
    assert (default.status, default.evaluations) == ("residual", stated.evaluations)


def with_a_parallel_pair(m, d):
    """Only the difference of the first two columns fits z. Last comes the least residual."""
    rng = np.random.default_rng(0)
    matrix, z = rng.standard_normal((m, d)), rng.standard_normal(m)
    matrix[:, 1] = matrix[:, 0] + 1e-7 * z
    b = matrix @ rng.standard_normal(d) + z + 1e-3 * rng.standard_normal(m)
    return matrix, b, np.linalg.norm(b - matrix @ np.linalg.lstsq(matrix, b)[0])


@pytest.mark.parametrize("bounds", [None, (-1e9, 1e9)])
@pytest.mark.parametrize("memory", [None, LITTLE_MEMORY * 1300])
def test_an_adjoint_finds_what_nearly_parallel_columns_can_fit(memory, bounds):
    matrix, b, least = with_a_parallel_pair(900, 400)
    options = {"adjoint": matrix.T.__matmul__, "memory": memory, "bounds": bounds}
    result = solve_black_box(matrix, b, "auto", **options)
    assert result.converged
    assert result.residual_norm <= 1.01 * least
    # LSMR takes 150 steps. Rounding decides whether one such solve proves the fit, or a second.
    assert bounds or result.evaluations < 3 * 150


@pytest.mark.parametrize("solver", ["auto", "probe"])
def test_little_memory_finds_what_nearly_parallel_columns_can_fit(solver):
    matrix, b, least = with_a_parallel_pair(450, 200)
    result = solve_black_box(matrix, b, solver, memory=LITTLE_MEMORY * 650, max_evals=30_000)
    assert "probe" in result.stages
    assert result.converged or "set gtol" in result.message
    assert result.residual_norm <= 1.01 * least


@pytest.mark.parametrize("seed", range(5))
def test_a_heavy_weight_does_not_hide_which_bounds_hold(seed):
    rng, weights = np.random.default_rng(seed), one_heavy_weight(30)
    matrix, b = rng.random((30, 12)), rng.random(30)
    result = solve_black_box(matrix, b, "auto", weights=weights, bounds=(0, None))
    best = optimize.nnls(weights[:, None] * matrix, weights * b)[0]
    assert result.converged
    assert relative_error(result.x, best) < 1e-4


def test_rows_below_the_rounding_of_the_large_ones_are_fitted_too():
    rng = np.random.default_rng(0)
    matrix = (
        np.geomspace(1e6, 1e-6, 20)[:, None] * (rng.random((20, 20)) + 5 * np.eye(20))
    ).astype("f4")
    result = solve_black_box(matrix, matrix.sum(axis=1), "auto")
    assert result.converged
    assert result.x == pytest.approx(1, abs=1e-4)


def test_probe_moves_in_single_precision_and_mixed_units():
    rng, units = np.random.default_rng(0), np.geomspace(1e-5, 1e5, 60, dtype="f4")
    matrix = rng.standard_normal((180, 60), "f4")
    result = solve_black_box(matrix * units, matrix.sum(axis=1), "auto", memory=16 * 240 * 4)
    assert (result.converged, result.stages[-1]) == (True, "probe")
    assert result.x * units == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("setting", "due"), [("uneven weights", 55), ("bounds", 58)])
def test_hard_fits_under_harder_conditions(setting, due):
    problems = (posed(SETTINGS[setting], seed) for seed in range(70))
    outcomes = [outcome(matrix, b, **options) for _, matrix, b, options in problems]
    assert "false" not in outcomes
    assert outcomes.count("converged") >= due
