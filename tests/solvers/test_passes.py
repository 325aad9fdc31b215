"""probe and capture."""

import numpy as np
import pytest
from scipy import sparse

from adjfree import InputError, samplers, solve, steps
from adjfree.solvers import Probe
from tests.helpers import normal, relative_error, solve_black_box, with_spectrum


def random_problem(m, d, rank, dtype=float, digits=2):
    matrix = with_spectrum(np.geomspace(1, 10.0**-digits, rank), m, d, dtype=dtype)
    return matrix, normal(np.random.default_rng(9), m, dtype)


@pytest.mark.parametrize("width", [1, 4, 25, None])
@pytest.mark.parametrize("shape", [(60, 40, 40), (40, 60, 40), (60, 50, 10)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_probe_finds_the_shortest_solution(width, shape, dtype):
    matrix, b = random_problem(*shape, dtype)
    result = solve_black_box(matrix, b, Probe(width), rtol=1e-11, gtol=1e-11)
    assert result.converged
    assert relative_error(result.x, np.linalg.pinv(matrix, rcond=1e-9) @ b) < 1e-6


def test_width_and_scaling_save_passes():
    matrix, _ = random_problem(120, 80, 80, digits=0.5)
    matrix *= np.geomspace(1, 100, 80)
    narrow, wide, scaled = (
        solve_black_box(matrix, matrix @ np.ones(80), solver, rtol=1e-8).evaluations
        for solver in (Probe(1), Probe(4), Probe(4, scale=True))
    )
    assert narrow > 3 * wide
    assert wide > 1.3 * scaled


def test_a_width_beyond_the_memory_is_refused():
    with pytest.raises(InputError, match=r"holds a block of width \d+, not 30"):
        solve_black_box(*random_problem(60, 40, 40), Probe(30), memory=20_000)


@pytest.mark.parametrize(
    ("sampler", "step"),
    [
        (samplers.ProbedDirections(3), steps.ExactLineSearch()),
        (samplers.ProbedDirections(3), steps.SubspaceStep()),
        (samplers.Normal(), steps.SubspaceStep(10)),
        (samplers.Coordinate(), steps.SubspaceStep()),
        (samplers.Gradient(), steps.SubspaceStep(1)),
    ],
    ids=repr,
)
def test_parts_can_be_recombined(sampler, step):
    matrix, b = random_problem(30, 20, 20, digits=0.5)
    result = solve(matrix, b, solver="rd", sampler=sampler, step=step, rng=0)
    assert result.converged
    assert relative_error(result.x, np.linalg.lstsq(matrix, b)[0]) < 1e-3


@pytest.mark.parametrize("digits", [1, 6, 11])
@pytest.mark.parametrize("shape", [(60, 40), (40, 40), (40, 60)])
def test_capture_takes_one_pass_however_ill_conditioned(shape, digits):
    matrix, _ = random_problem(*shape, 40, digits=digits)
    result = solve_black_box(matrix, matrix @ np.ones(shape[1]), "capture", rtol=1e-12)
    assert result.status == "residual"
    assert result.evaluations <= shape[1] + 6


def test_capture_keeps_a_sparse_operator_in_a_few_vectors():
    matrix = sparse.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(500, 500)).tocsr()
    result = solve(matrix.__matmul__, np.ones(500), 500, solver="capture", memory=16 * 1000 * 8)
    assert result.converged
    assert relative_error(result.x, np.linalg.solve(matrix.toarray(), np.ones(500))) < 1e-5


def test_capture_says_when_the_matrix_does_not_fit():
    result = solve_black_box(*random_problem(200, 100, 100), "capture", memory=40_000)
    assert result.status == "out_of_memory"
    assert result.evaluations < 30


@pytest.mark.parametrize("damp", [0, 0.1])
def test_auto_does_not_pay_twice_for_columns_that_did_not_fit(damp):
    matrix, b = random_problem(200, 100, 100, digits=1)
    options = {"memory": 100_000, "maxiter": 1, "damp": damp}
    auto, probe = (solve_black_box(matrix, b, solver, **options) for solver in ("auto", "probe"))
    assert auto.stages == ("capture", "probe")
    assert auto.evaluations == probe.evaluations
    assert relative_error(auto.x, probe.x) < 1e-10


@pytest.mark.parametrize(("name", "passes"), [("ash608.mat", 9), ("illc1033.mat", 27)])
def test_probe_needs_no_more_passes_than_block_cgls_of_width_eight(data, name, passes):
    from adjfree.io.reading import read_system

    matrix = read_system(data / "paper" / name).matrix
    (m, d), b = matrix.shape, matrix @ np.random.default_rng(1).standard_normal(matrix.shape[1])
    result = solve(matrix.__matmul__, b, d, solver="probe", rtol=1e-3, memory=256 * (m + d), rng=0)
    assert result.converged
    assert result.evaluations <= 1.25 * passes * d


@pytest.mark.parametrize("shape", ["wide", "tall", "singular", "regular"])
def test_a_large_ill_conditioned_sparse_matrix_is_solved_in_full(shape):
    """A far worse x would pass gtol here, and LSMR alone would take minutes."""
    n = 20_000
    differences = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n)).tocsr()
    matrix = {
        "wide": differences,
        "tall": differences.T,
        "singular": differences.T @ differences,
        "regular": differences @ differences.T,
    }[shape]
    b = 1 + np.cos(np.linspace(0, 3, matrix.shape[0]))
    result = solve(matrix, b)
    # Where there are n rows, the range is the vectors of mean zero.
    least = abs(b.mean()) * np.sqrt(n) if len(b) == n else 0
    assert result.converged
    assert result.residual_norm == pytest.approx(least, abs=1e-6 * np.linalg.norm(b))
