from dataclasses import dataclass

import numpy as np
import pytest

from adjfree import StopCriterion, solve
from adjfree.stops import MaxEvaluations, MaxIterations, Residual
from tests.helpers import SOLVERS, solve_black_box, with_spectrum

MATRIX = np.eye(30) + with_spectrum(np.full(30, 0.9), 30, 30)
B = MATRIX @ np.ones(30)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("x0", [None, np.arange(30.0)], ids=["zero", "x0"])
def test_max_evals_is_never_exceeded_and_the_residual_is_fresh(solver, x0):
    for budget in [*range(1, 9), 20, 33, 34, 35, 36, 50, 70]:
        result = solve_black_box(MATRIX, B, solver, max_evals=budget, x0=x0, rtol=1e-12)
        assert result.evaluations <= budget
        assert result.status in ("max_evaluations", "residual")
        assert result.residual_norm == pytest.approx(np.linalg.norm(MATRIX @ result.x - B))


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_time_means_no_step(solver):
    result = solve_black_box(MATRIX, B, solver, max_seconds=0)
    assert (result.status, result.iterations) == ("max_seconds", 0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_callback_sees_each_iteration_and_changes_nothing(solver):
    seen = []
    watched = solve_black_box(MATRIX, B, solver, rtol=1e-2, callback=seen.append)
    assert [state.iteration for state in seen] == list(range(1, watched.iterations + 1))
    assert np.array_equal(watched.x, solve_black_box(MATRIX, B, solver, rtol=1e-2).x)
    for state in seen[:: max(1, len(seen) // 20)]:
        true = np.linalg.norm(MATRIX @ state.x - B)
        assert state.residual_norm == pytest.approx(true, abs=1e-7)


@pytest.mark.parametrize(
    ("stop", "status", "iterations"),
    [
        (Residual(1e-9) | MaxIterations(77), "max_iterations", 77),
        (Residual(0.5) & MaxIterations(777), "residual", 777),
        (Residual(1e-9) | MaxEvaluations(104), "max_evaluations", 100),
    ],
)
def test_criteria_combine_and_say_which_fired(stop, status, iterations):
    result = solve_black_box(MATRIX, B, "rd", stop=stop)
    assert (result.status, result.iterations) == (status, iterations)


@dataclass(frozen=True)
class Near(StopCriterion):
    def fires(self, state):
        return np.linalg.norm(state.x - 1) < 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_criterion_of_ones_own_stops_at_once_but_is_no_convergence(solver):
    seen = []
    result = solve_black_box(MATRIX, B, solver, stop=Near(), callback=seen.append)
    assert (result.status, result.converged) == ("criterion", False)
    assert [Near().fires(state) for state in seen] == [False] * (result.iterations - 1) + [True]


def test_history_is_thinned_and_follows_the_error():
    result = solve(
        np.tri(50), np.arange(50.0), solver="rd", maxiter=50_000, truth=np.ones(50), rng=0
    )
    history = result.history
    assert len(history.iterations) < 400
    assert history.iterations[[0, -1]].tolist() == [0, result.iterations]
    assert history.errors[-1] == pytest.approx(np.linalg.norm(result.x - 1))


def test_without_a_budget_a_finite_one_applies():
    matrix = with_spectrum(np.geomspace(1, 1e-4, 20), 20, 20)
    result = solve(matrix, np.ones(20), solver="rd", rng=0)
    assert (result.status, result.evaluations) == ("max_evaluations", 100_000)
