"""Weights and a quadratic penalty are further rows, for every solver that takes damping."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from adjfree import InputError, solve
from tests.helpers import LEAST_SQUARES_SOLVERS, normal, relative_error, solve_black_box

RNG = np.random.default_rng(0)
WEIGHTS = np.r_[0, RNG.uniform(0.5, 2, 29)]
DIFFERENCES = np.diff(np.eye(12), axis=0)


def stacked_solution(matrix, b, damp=0.0):
    d = matrix.shape[1]
    rows = np.vstack([WEIGHTS[:, None] * matrix, 2 * np.diff(np.eye(d), axis=0), damp * np.eye(d)])
    return np.linalg.lstsq(rows, np.r_[WEIGHTS * np.nan_to_num(b), np.zeros(2 * d - 1)])[0]


@pytest.mark.parametrize("solver", LEAST_SQUARES_SOLVERS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("penalty", ["smooth", aslinearoperator(DIFFERENCES)], ids=["name", "L"])
def test_the_solution_is_that_of_the_stacked_problem(solver, dtype, penalty):
    matrix, b = normal(RNG, (30, 12), dtype), np.r_[np.nan, normal(RNG, 29, dtype)]
    result = solve_black_box(
        matrix, b, solver, weights=WEIGHTS, penalty=penalty, strength=4, damp=1
    )
    assert (result.status, result.strength) == ("stationary", 4)
    assert relative_error(result.x, stacked_solution(matrix, b, damp=1)) < 1e-4
    misfit = WEIGHTS[1:] * (matrix @ result.x - b)[1:]
    assert result.residual_norm == pytest.approx(np.linalg.norm(misfit))


def test_columns_that_did_not_fit_are_handed_over_with_their_weights():
    matrix, b = normal(RNG, (30, 200)), normal(RNG, 30)
    options = {
        "weights": WEIGHTS,
        "penalty": "smooth",
        "strength": 4,
        "memory": 48_000,
        "maxiter": 1,
    }
    auto, probe = (solve_black_box(matrix, b, solver, **options) for solver in ("auto", "probe"))
    assert auto.stages == ("capture", "probe")
    assert relative_error(auto.x, probe.x) < 1e-10


def test_weights_and_a_penalty_do_not_hide_the_structure():
    matrix = np.tri(600)
    b, weights = normal(RNG, 600), RNG.uniform(0, 2, 600)
    result = solve(np.cumsum, b, 600, weights=weights, penalty="ridge", strength=900)
    rows = np.vstack([weights[:, None] * matrix, 30 * np.eye(600)])
    assert (result.converged, result.model.structure) == (True, "convolution")
    assert relative_error(result.x, np.linalg.lstsq(rows, np.r_[weights * b, 0 * b])[0]) < 1e-4


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("cgs", {"weights": np.ones(3)}, "cannot take weights"),
        ("rd", {"bounds": (0, None)}, "rd cannot keep to bounds; auto"),
        ("probe", {"penalty": "tv", "strength": 1}, "probe cannot take this penalty; auto"),
        ("guided", {"penalty": "ridge"}, "guided cannot choose a strength; auto"),
    ],
)
def test_a_solver_that_cannot_names_one_that_can(solver, options, message):
    with pytest.raises(InputError, match=message):
        solve(np.cumsum, [1, 3, 6], 3, solver=solver, **options)


def test_a_checkpoint_knows_its_weights(tmp_path):
    solve(np.cumsum, [0, 3, 6], 3, checkpoint=tmp_path / "c")
    with pytest.raises(InputError, match="differs in weights"):
        solve(np.cumsum, [0, 3, 6], 3, weights=[2, 1, 1], checkpoint=tmp_path / "c")
