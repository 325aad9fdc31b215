"""Block CGLS does not take a small gradient for a solution while a tiny σ may hide a better one."""

import numpy as np
import pytest

from adjfree.solvers import Probe
from tests.helpers import solve_black_box, with_spectrum


def nearly_parallel(gap, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((60, 1)) + gap * rng.standard_normal((60, 20))
    return matrix, rng.standard_normal(60)


def least_residual(matrix, b):
    return np.linalg.norm(b - matrix @ np.linalg.lstsq(matrix, b)[0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gap", [1e-7, 1e-9, 1e-12])
def test_nearly_parallel_columns_get_their_best_fit(gap, seed):
    matrix, b = nearly_parallel(gap, seed)
    result = solve_black_box(matrix, b, Probe(4), max_evals=2000)
    assert result.converged
    assert result.residual_norm <= 1.01 * least_residual(matrix, b)


def test_a_gtol_that_was_set_is_taken_at_its_word():
    result = solve_black_box(*nearly_parallel(1e-9, 0), Probe(4), gtol=1e-6)
    assert (result.status, result.iterations) == ("stationary", 1)


@pytest.mark.parametrize("width", [4, 20])
def test_a_true_null_space_is_no_sign_of_a_small_singular_value(width):
    matrix = with_spectrum(np.geomspace(1, 0.1, 10), 60, 20)
    b = np.random.default_rng(1).standard_normal(60)
    result = solve_black_box(matrix, b, Probe(width))
    assert result.status == "stationary"
    assert result.residual_norm == pytest.approx(least_residual(matrix, b))
