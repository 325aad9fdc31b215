"""What is called converged, and what is not."""

import numpy as np
import pytest

from adjfree import solve_nonlinear
from tests.nonlinear.decay import DATA, START, TIMES, Watched, decay, excess


def test_a_kink_is_stalled_and_not_converged():
    def kinked(x):
        return [1 + abs(x[0] - x[1]) * 10 + 0.1 * x[0], x[1]]

    result = solve_nonlinear(kinked, [0, 5], [1.0, 0.0], rng=0)
    least = np.hypot(1 + 0.1 * (best := 4.9 / 1.01), 5 - best)
    assert result.status == "stalled"
    assert "kink" in result.message
    assert result.residual_norm < 1.01 * least


@pytest.mark.parametrize(
    ("f", "b", "x0", "cause"),
    [
        (lambda x: np.ones(3), [1, 2, 3], [1.0], "does not respond"),
        (lambda x: x[0] * x[1] * TIMES, TIMES, [0.0, 0.0], "does not respond"),
        (
            lambda x: x[0] + np.exp(-x[1] * (1 + TIMES)),
            -TIMES + 1e-3 * np.arange(60),
            [0, 1],
            "plateau",
        ),
    ],
    ids=["constant", "saddle", "plateau"],
)
def test_an_x_that_nothing_vouches_for_is_stalled(f, b, x0, cause):
    result = solve_nonlinear(f, b, x0, rng=0)
    assert result.status == "stalled"
    assert cause in result.message


def test_a_minimum_with_a_singular_jacobian_converges():
    """Freudenstein and Roth's system has no root near this start."""

    def f(x):
        return x[0] + np.array([(5 - x[1]) * x[1] - 2, (x[1] + 1) * x[1] - 14]) * x[1]

    result = solve_nonlinear(f, [13, 29], [0.5, -2], rng=0)
    assert result.status == "stationary"
    assert result.residual_norm**2 == pytest.approx(48.9842, rel=1e-5)


def test_unknowns_that_are_redundant_or_unused_do_no_harm():
    def f(x):
        return decay([x[0] * x[3], x[1], x[2]])

    result = solve_nonlinear(f, DATA, [*START, 1, 7], rng=0)
    assert result.converged
    assert excess([result.x[0] * result.x[3], *result.x[1:3]]) < 1e-9
    assert result.x[4] == 7


def test_two_like_terms_with_one_start_do_not_end_on_their_saddle():
    def f(x):
        return decay([*x[:2], 0]) + decay([*x[2:], 0])

    b = f([3, 4000, 1, 300])
    result = solve_nonlinear(f, b, [1, 1000, 1, 1000], rng=0)
    assert result.converged
    assert sorted(result.x) == pytest.approx([1, 3, 300, 4000])


def test_a_large_residual_converges_in_few_steps():
    """Brown and Dennis's function, with the minimum that Moré, Garbow and Hillstrom give."""
    t = np.arange(1, 21) / 5

    def f(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = solve_nonlinear(f, 0 * t, [25, 5, -5, -1], rng=0)
    assert result.status == "stationary"
    assert result.residual_norm**2 == pytest.approx(85822.2, abs=0.1)
    assert result.evaluations < 150


@pytest.mark.parametrize("as_root", [False, True])
def test_the_rounding_at_a_remote_start_excuses_no_residual(as_root):
    t = np.linspace(0, 10, 80)
    b = 3 * np.exp(0.2 * t) + 0.1 * np.sin(9 * t)

    def f(x):
        return x[0] * np.exp(x[1] * t) - as_root * b

    result = solve_nonlinear(f, b - as_root * b, [1, 9], max_evals=100, rng=0)
    assert result.residual_norm < np.linalg.norm(b)


@pytest.mark.parametrize("distance", [1, 100])
def test_a_root_at_zero_converges(distance):
    """Powell's function has a singular Jacobian there, so each step only halves x."""

    def f(x):
        return [x[0] + 10 * x[1], x[2] - x[3], (x[1] - 2 * x[2]) ** 2, (x[0] - x[3]) ** 2]

    result = solve_nonlinear(f, np.zeros(4), distance * np.array([3, -1, 0, 1]), rng=0)
    assert result.converged
    assert np.abs(result.x).max() < 1e-6
    assert result.evaluations < 500


def test_stated_tolerances_end_the_run_sooner():
    whole = solve_nonlinear(decay, DATA, START, rng=0)
    level = 1.5 * whole.residual_norm
    relative = level / np.linalg.norm(DATA)
    cases = {"residual": {"rtol": relative}, "discrepancy": {"noise_level": level}}
    for status, tolerance in cases.items():
        result = solve_nonlinear(decay, DATA, START, rng=0, **tolerance)
        assert result.status == status
        assert result.evaluations < whole.evaluations
        assert result.residual_norm <= 1.001 * level
    assert result.residual_norm > 0.9 * level  # a smaller one would fit the noise


@pytest.mark.parametrize("budget", [0, 1, 2, 7, 12, 20])
def test_a_budget_is_kept_and_leaves_the_best_x(budget):
    f = Watched(decay)
    result = solve_nonlinear(f, DATA, START, max_evals=budget, rng=0)
    assert result.status == "max_evaluations"
    assert result.evaluations == len(f.points) <= budget
    if budget:
        assert result.residual_norm == pytest.approx(np.linalg.norm(decay(result.x) - DATA))
        assert excess(result.x) <= excess(START)


def test_the_callback_and_the_history_see_each_step():
    seen = []
    result = solve_nonlinear(decay, DATA, START, maxiter=3, callback=seen.append, progress=True)
    assert result.status == "max_iterations"
    assert [each.iteration for each in seen] == [1, 2, 3]
    assert list(result.history.iterations) == [0, 1, 2, 3]
    assert (np.diff(result.history.residual_norms) < 0).all()
    assert np.array_equal(seen[-1].x, result.x)


def test_the_clock_and_ctrl_c_end_the_run():
    assert solve_nonlinear(decay, DATA, START, max_seconds=0).status == "max_seconds"

    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve_nonlinear(decay, DATA, START, callback=interrupt)
    assert excess(caught.value.result.x) < excess(START)
