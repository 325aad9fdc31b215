"""Runs converge where they should, and whenever one says so, a dense computation agrees."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.hard_fits import is_best_fit
from tests.helpers import (
    LEAST_SQUARES_SOLVERS,
    SOLVERS,
    normal,
    relative_error,
    solve_black_box,
    with_spectrum,
)


@st.composite
def problems(draw, digits=10, dtypes=("f8", "c16", "f4", "c8")):
    m, d = draw(st.integers(1, 40)), draw(st.integers(1, 40))
    rank, seed = draw(st.integers(1, min(m, d))), draw(st.integers(0, 10**6))
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    reach = 8 if dtype.char in "fF" else 70
    of_a, of_b = (10.0 ** draw(st.integers(-reach, reach)) for _ in range(2))
    matrix = with_spectrum(
        np.geomspace(1, 10.0 ** -draw(st.integers(0, digits)), rank), m, d, seed, dtype
    )
    rng = np.random.default_rng(seed + 1)
    b = matrix @ normal(rng, d, dtype) + draw(st.sampled_from([0, 1e-3, 1])) * normal(rng, m, dtype)
    return matrix * of_a, b * of_b, rank


@pytest.mark.parametrize("solver", SOLVERS)
@settings(max_examples=60)
@given(problem=problems(), tolerance=st.sampled_from([1e-2, 1e-4, 1e-6, 1e-10]))
def test_convergence_is_never_false(solver, problem, tolerance):
    matrix, b, _ = problem
    result = solve_black_box(matrix, b, solver, rtol=tolerance, gtol=tolerance, max_evals=600)
    assert result.evaluations <= 600
    assert result.x.dtype == b.dtype
    assert np.isfinite(result.x).all()
    residual = (b - matrix @ result.x).astype(complex)
    size = np.linalg.norm(residual)
    assert result.residual_norm == pytest.approx(size, rel=1e-5)
    if result.status == "residual":
        assert size <= 1.001 * tolerance * np.linalg.norm(b.astype(complex))
    if result.status == "stationary":
        exact = matrix.astype(complex)
        gradient = np.linalg.norm(exact.conj().T @ residual)
        assert gradient <= 1.5 * tolerance * np.linalg.norm(exact) * size


@pytest.mark.parametrize("solver", LEAST_SQUARES_SOLVERS)
@settings(max_examples=20)
@given(problem=problems(0), tolerance=st.sampled_from([None, 1e-2, 1e-4]))
def test_every_solver_converges_on_a_well_conditioned_problem(solver, problem, tolerance):
    matrix, b, rank = problem
    fitted = np.linalg.svd(matrix)[0][:, :rank]
    least = relative_error(fitted @ (fitted.conj().T @ b), b)
    # The rounding of b must leave room to show either tolerance. A default one adapts to it.
    rounding = 10 * np.finfo(b.dtype).eps
    assume(not tolerance or least < tolerance / 2 or rounding < tolerance * least)
    result = solve_black_box(matrix, b, solver, rtol=tolerance, gtol=tolerance)
    assert result.converged
    assert tolerance or is_best_fit(matrix, b, result.x)


@pytest.mark.parametrize("solver", ["tfqmr", "cgs"])
@pytest.mark.parametrize("dtype", ["f8", "c16", "f4", "c8"])
def test_a_method_for_square_systems_converges_near_the_identity(solver, dtype):
    rng = np.random.default_rng(0)
    matrix, b = np.eye(30, dtype=dtype) + normal(rng, (30, 30), dtype) / 20, normal(rng, 30, dtype)
    result = solve_black_box(matrix, b, solver, rtol=1e-4)
    assert result.status == "residual"
    assert relative_error(result.x, np.linalg.solve(matrix, b)) < 1e-3


@pytest.mark.parametrize("solver", ["auto", "capture", "probe"])
@settings(max_examples=60)
@given(problem=problems(10, ("f8", "c16")))
def test_a_pass_gives_the_best_fit_of_an_ill_conditioned_problem(solver, problem):
    matrix, b, _ = problem
    result = solve_black_box(matrix, b, solver)
    assert result.converged
    assert is_best_fit(matrix, b, result.x)


@pytest.mark.parametrize("solver", ["auto", "capture", "probe"])
@settings(max_examples=60)
@given(problem=problems(3, ("f8", "c16")), pairs=st.sampled_from([12, 25, None]))
def test_solution_is_that_of_the_pseudoinverse(solver, problem, pairs):
    matrix, b, rank = problem
    memory = None if solver == "capture" else pairs and pairs * sum(matrix.shape) * b.itemsize
    result = solve_black_box(matrix, b, solver, rtol=1e-10, gtol=1e-10, memory=memory)
    shortest = np.linalg.pinv(matrix, rcond=1e-8) @ b
    assert result.converged
    assert relative_error(matrix @ result.x, matrix @ shortest) < 1e-5
    if "guided" not in result.stages or rank == matrix.shape[1]:
        assert relative_error(result.x, shortest) < 1e-3


@pytest.mark.parametrize("solver", LEAST_SQUARES_SOLVERS)
def test_a_residual_that_rounds_to_zero_ends_the_run(solver):
    matrix = np.array([[-0.6894138], [0.72436774]], "f4")
    b = np.array([-0.2382505, 0.25033003], "f4")
    result = solve_black_box(matrix, b, solver, rtol=1e-10, gtol=1e-10, max_evals=600)
    assert not result.converged  # single precision cannot show ten digits
    assert result.x == pytest.approx(b[0] / matrix[0], rel=1e-6)
