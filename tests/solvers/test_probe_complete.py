"""Where a block spans every direction, `probe` keeps the columns in its place."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from adjfree import solve
from adjfree.solvers import Probe
from tests.helpers import normal, relative_error, solve_black_box, with_spectrum


def problem(m, d, rank, digits, dtype=float):
    matrix = with_spectrum(np.geomspace(1, 10.0**-digits, rank), m, d, dtype=dtype)
    return matrix, normal(np.random.default_rng(9), m, dtype)


def both_ways(matrix, b, **options):
    solvers = Probe(), Probe(width=matrix.shape[1])
    return [solve_black_box(matrix, b, solver, **options) for solver in solvers]


@pytest.mark.parametrize("options", [{}, {"damp": 0.1}, {"x0": np.ones(40)}], ids=list)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("m", [30, 40, 90])
def test_the_same_solution_for_one_pass(m, dtype, options):
    short, block = both_ways(*problem(m, 40, min(m, 40), 3, dtype), **options, rtol=1e-11)
    assert short.status == block.status
    assert short.converged
    assert short.stages == ("probe",)
    assert relative_error(short.x, block.x) < 1e-9
    assert short.evaluations <= 40 + 8 < block.evaluations


def test_a_column_of_mere_rounding_gets_no_weight():
    def without_the_first(x):
        spread = np.fft.irfft(np.fft.rfft(x), len(x))
        return np.concatenate([spread[1:], 2 * spread[1:]])

    b = np.random.default_rng(0).standard_normal(72)
    result = solve(without_the_first, b, 37, solver="probe")
    assert result.converged
    np.testing.assert_allclose(result.x, [0, *(b[:36] + 2 * b[36:]) / 5], atol=1e-10)


def test_it_resumes_in_the_middle_of_the_pass(tmp_path):
    matrix, b = problem(90, 40, 40, 2)
    whole, path = solve_black_box(matrix, b, "probe"), tmp_path / "run.npz"
    assert not solve_black_box(matrix, b, "probe", max_evals=25, checkpoint=path).converged
    resumed = solve_black_box(matrix, b, "probe", checkpoint=path)
    assert resumed.evaluations == whole.evaluations
    assert relative_error(resumed.x, whole.x) < 1e-12


@pytest.mark.parametrize("density", [0.01, 0.04, 1])
@pytest.mark.parametrize("is_singular", [False, True])
def test_it_stays_within_the_memory_of_the_block(density, is_singular):
    matrix = sparse.random_array((4000, 60), density=density, rng=0).toarray()
    if is_singular:
        matrix[:, 1] = matrix[:, 0]
    b, memory = matrix @ np.ones(60), 2_900_000
    solve(matrix.__matmul__, b, 60, solver=Probe(width=60), memory=memory)  # it just fits
    tracemalloc.start()
    result = solve(matrix.__matmul__, b, 60, solver="probe", memory=memory)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert result.evaluations <= 60 + 8
    assert peak < memory
