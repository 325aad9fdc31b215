"""auto and guided, regularisation and damping."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import gmres

from adjfree import FunctionOperator, InputError, solve
from adjfree.solvers import Probe
from benchmarks.common import convection_diffusion
from benchmarks.noise import cgls
from tests.helpers import LEAST_SQUARES_SOLVERS, relative_error, solve_black_box, with_spectrum

MATRIX = with_spectrum(np.geomspace(1, 0.1, 100), 150, 100)
B = np.random.default_rng(3).standard_normal(150)
SOLUTION = np.linalg.lstsq(MATRIX, B)[0]


@pytest.mark.parametrize(("rank", "most"), [(5, 12), (600, 600 + 50)])
def test_a_square_matrix_without_a_diagonal_gets_a_short_trial_of_the_identity(rank, most):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((600, rank)) @ rng.standard_normal((rank, 600))
    result = solve(matrix.dot, matrix @ rng.standard_normal(600), 600, rng=0)
    assert result.converged
    assert result.evaluations < most


def test_a_matrix_or_a_true_adjoint_is_used_and_named():
    direct = solve(MATRIX, B)
    krylov = solve(FunctionOperator(MATRIX.__matmul__, 100, adjoint=MATRIX.T.__matmul__), B)
    assert (direct.stages, krylov.stages) == (("direct",), ("cgls",))
    assert "explicit matrix" in direct.message
    assert "has an adjoint" in krylov.message
    assert krylov.evaluations < 100
    assert max(relative_error(result.x, SOLUTION) for result in (direct, krylov)) < 1e-4


def test_a_false_adjoint_cannot_cause_a_false_verdict():
    wrong = MATRIX.T + 1e-3 * np.random.default_rng(0).standard_normal((100, 150))
    result = solve(FunctionOperator(MATRIX.__matmul__, 100, adjoint=wrong.__matmul__), B)
    assert "fails the dot test" in result.message
    assert result.converged
    assert relative_error(result.x, SOLUTION) < 1e-8


GUIDES = {
    "useless": np.random.default_rng(0).standard_normal((100, 150)),
    "zero": np.zeros((100, 150)),
    "wrong sign": -MATRIX.T,
    "rank deficient": np.diag(np.arange(100) < 50) @ MATRIX.T,
}


@pytest.mark.parametrize("guide", GUIDES.values(), ids=GUIDES)
def test_a_bad_guide_costs_a_bounded_number_of_evaluations(guide):
    result = solve_black_box(MATRIX, B, "auto", guide=guide.__matmul__)
    assert result.converged
    assert result.evaluations <= 1.5 * 100 + 50
    assert relative_error(result.x, SOLUTION) < 1e-6


@pytest.mark.parametrize("name", ["zero", "rank deficient"])
def test_a_guide_that_stalls_is_no_convergence(name):
    result = solve_black_box(MATRIX, B, "guided", guide=GUIDES[name].__matmul__)
    assert result.status == "stalled"
    assert result.evaluations < 200


def test_the_scale_of_the_guide_is_irrelevant():
    first, second = (
        solve_black_box(MATRIX, B, "guided", guide=(scale * MATRIX.T).__matmul__, maxiter=10)
        for scale in (1, -1e-30)
    )
    assert relative_error(first.x, second.x) < 1e-10


def test_guided_needs_a_guide_unless_square():
    with pytest.raises(InputError, match="need guide="):
        solve(MATRIX, B, solver="guided")


def test_with_the_identity_auto_is_as_quick_as_full_gmres():
    matrix, steps = convection_diffusion(24), []
    b = matrix @ np.random.default_rng(1).standard_normal(576)
    gmres(matrix, b, rtol=1e-8, restart=576, callback=steps.append, callback_type="pr_norm")
    result = solve(matrix.__matmul__, b, 576, rtol=1e-8)
    assert result.converged
    assert result.evaluations <= len(steps) + 6


def test_below_a_pass_a_basis_spends_what_is_left():
    truth = np.random.default_rng(0).standard_normal(MATRIX.shape[1])
    result = solve_black_box(MATRIX, MATRIX @ truth, "auto", max_evals=80)
    assert (result.stages, result.evaluations) == (("basis",), 80)
    assert np.linalg.norm(result.x - truth) < 0.8 * np.linalg.norm(truth)


@pytest.mark.parametrize("solver", ["auto", "capture", "probe", Probe(8)], ids=str)
@pytest.mark.parametrize("power", [1, 3])
def test_the_discrepancy_stop_regularises_like_cgls(solver, power):
    rng = np.random.default_rng(2)
    matrix, truth = np.linalg.matrix_power(np.tri(80), power), np.sin(np.linspace(0, 7, 80))
    noise = 1e-3 * np.linalg.norm(matrix @ truth) * rng.standard_normal(80)
    b, level = matrix @ truth + noise, np.linalg.norm(noise)
    result = solve_black_box(matrix, b, solver, noise_level=level)
    assert result.status == "discrepancy"
    assert 0.95 <= result.residual_norm / level <= 1.001
    reference = cgls(matrix, b, 1.001 * level)
    assert relative_error(result.x, truth) <= 1.5 * relative_error(reference, truth)


def test_a_noise_level_that_cannot_be_reached_ends_as_stationary():
    assert solve_black_box(MATRIX, B, "auto", noise_level=1e-3).status == "stationary"


def test_deblurring_takes_a_few_evaluations():
    truth = np.pad(np.ones((30, 20)), ((17, 17), (22, 22)))
    noise = 0.004 * np.random.default_rng(0).standard_normal((64, 64))
    b = gaussian_filter(truth, 2) + noise
    result = solve(lambda x: gaussian_filter(x, 2), b, (64, 64), noise_level=np.linalg.norm(noise))
    assert (result.status, result.x.shape) == ("discrepancy", (64, 64))
    assert result.evaluations <= 30
    assert relative_error(result.x, truth) < 0.85 * relative_error(b, truth)


@pytest.mark.parametrize("solver", LEAST_SQUARES_SOLVERS)
@pytest.mark.parametrize("x0", [None, np.ones(12)])
def test_damping_gives_tikhonovs_solution(solver, x0):
    matrix, b = MATRIX[:9, :12], B[:9]
    result = solve_black_box(matrix, b, solver, damp=0.1, x0=x0)
    expected = np.linalg.solve(matrix.T @ matrix + 0.01 * np.eye(12), matrix.T @ b)
    assert result.status == "stationary"
    assert relative_error(result.x, expected) < 1e-4
    assert result.residual_norm == pytest.approx(np.linalg.norm(matrix @ result.x - b))


@pytest.mark.parametrize("solver", ["tfqmr", "cgs"])
def test_the_wrapped_methods_refuse_damping(solver):
    with pytest.raises(InputError, match="cannot take damp"):
        solve(MATRIX, B, solver=solver, damp=0.1)


def test_auto_scales_the_columns_of_probe_when_their_norms_call_for_it():
    rng, scales = np.random.default_rng(0), np.geomspace(1, 1e6, 100)
    matrix = rng.standard_normal((400, 100))
    b = matrix @ rng.standard_normal(100) + 0.01 * rng.standard_normal(400)
    result = solve_black_box(matrix * scales, b, "auto", memory=128_000)
    assert (result.converged, result.stages[-1]) == (True, "probe")
    assert result.evaluations <= 1800
    assert relative_error(result.x * scales, np.linalg.lstsq(matrix, b)[0]) < 1e-4


@pytest.mark.parametrize("solver", LEAST_SQUARES_SOLVERS)
def test_an_ordinary_fit_in_single_precision_converges(solver):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((100, 3), np.float32)
    b = matrix @ np.float32([1, 2, 3]) + 0.03 * rng.standard_normal(100, np.float32)
    result = solve_black_box(matrix, b, solver)
    assert result.converged
    assert relative_error(result.x, np.linalg.lstsq(matrix.astype(float), b)[0]) < 1e-5
    assert not solve_black_box(matrix, b, solver, gtol=1e-9).converged


@pytest.mark.parametrize("solver", LEAST_SQUARES_SOLVERS)
def test_no_solver_overlooks_an_unknown_in_small_units(solver):
    matrix = MATRIX[:, :5] * [1, 1, 1e-9, 1, 1]
    b = MATRIX[:, :5].sum(axis=1) + 0.01 * B
    result = solve_black_box(matrix, b, solver, max_evals=3000)
    best = np.linalg.norm(b - MATRIX[:, :5] @ np.linalg.lstsq(MATRIX[:, :5], b)[0])
    assert result.converged == (result.residual_norm < 1.001 * best)


def test_an_adjoint_does_not_hide_nearly_parallel_columns():
    points = np.linspace(0, 1, 200)
    matrix, b = np.vander(points, 13), np.sin(12 * points) + 1e-4 * np.cos(1e3 * points)
    result = solve(matrix.__matmul__, b, 13, adjoint=matrix.T.__matmul__)
    assert result.converged
    assert result.residual_norm <= 1.01 * np.linalg.norm(b - matrix @ np.linalg.lstsq(matrix, b)[0])


@pytest.mark.parametrize("solver", ["auto", "probe"])
def test_columns_that_are_only_the_rounding_of_an_fft_are_no_unknowns(solver):
    def masked(x):
        return np.fft.irfft(np.fft.rfft(x) * np.fft.rfft([1, 0.5, 0.2], 60))[5:40].repeat(2)

    exact = np.array([masked(column) for column in np.eye(60)]).T.round(12)
    result = solve(masked, B[:70], 60, solver=solver, rng=0)
    assert result.converged
    assert relative_error(result.x, np.linalg.pinv(exact) @ B[:70]) < 1e-6


def test_a_noise_level_is_reached_in_any_units():
    rng = np.random.default_rng(0)
    matrix, units = rng.standard_normal((600, 150)), 10 ** rng.uniform(-4, 4, 150)
    truth, noise = rng.standard_normal(150), 0.1 * rng.standard_normal(600)
    result = solve(matrix * units, matrix @ truth + noise, noise_level=np.linalg.norm(noise))
    assert result.residual_norm == pytest.approx(np.linalg.norm(noise), rel=0.06)
    assert relative_error(result.x * units, truth) < 0.02
