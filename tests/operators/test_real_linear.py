"""Maps of complex x that are linear over the reals only."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adjfree import FunctionOperator, InputError, OperatorError, solve, solve_many
from tests.helpers import normal

RNG = np.random.default_rng(0)
P, Q = normal(RNG, (2, 12, 4), complex)
B = normal(RNG, 12, complex)
# The same problem in real numbers, solved densely.
_COLUMNS = np.hstack([P + Q, 1j * (P - Q)])
_PARTS = np.linalg.lstsq(np.vstack([_COLUMNS.real, _COLUMNS.imag]), np.r_[B.real, B.imag])[0]
X = _PARTS[:4] + 1j * _PARTS[4:]


def mixed(z):
    return P @ z.ravel() + Q @ z.ravel().conj()


def transpose(y):
    return P.conj().T @ y + Q.T @ y.conj()


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_conjugate(dtype):
    result = solve(np.conj, np.array([1 + 2j, 3 - 1j], dtype), 2)
    assert (result.converged, result.x.dtype) == (True, dtype)
    assert_allclose(result.x, [1 - 2j, 3 + 1j], rtol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "rd", "probe", "capture", "guided", "landweber"])
def test_a_mix_of_x_and_its_conjugate(solver):
    calls, seen = [], []
    operator = FunctionOperator(
        lambda z: calls.append(z) or mixed(z), (2, 2), transpose if solver == "landweber" else None
    )
    guide = transpose if solver == "guided" else None
    result = solve(operator, B, solver=solver, guide=guide, truth=X, callback=seen.append, rng=0)
    assert (result.status, result.evaluations) == ("stationary", len(calls))
    assert_allclose(result.x, X.reshape(2, 2), atol=1e-4)
    assert_allclose(seen[-1].x, result.x)
    assert result.history.errors[-1] < 1e-4


def test_several_right_hand_sides_share_the_model_of_the_parts():
    first, second = solve_many(mixed, [B, -2 * B], 4)
    assert_allclose([first.x, second.x], [X, -2 * X], atol=1e-9)


def test_real_data_and_a_complex_start():
    start = np.array([5j, 5j])
    result = solve(lambda z: (z * [1, 1j]).real, [1.0, 2.0], x0=start)
    assert_allclose(result.x, [1 + 5j, -2j], atol=1e-12)


@pytest.mark.parametrize("budget", range(16))
def test_the_budget_covers_both_attempts(budget):
    calls = []
    try:
        result = solve(lambda z: calls.append(z) or mixed(z), B, 4, max_evals=budget)
    except InputError:
        assert budget < 8  # too few to tell what kind of map this is
    else:
        assert result.evaluations == len(calls)
    assert len(calls) <= budget


def test_a_failure_keeps_a_complex_x():
    calls = iter(range(200))
    with pytest.raises(OperatorError) as caught:
        solve(lambda z: (next(calls), mixed(z))[1], B, 4, solver="rd", rng=0, gtol=1e-14)
    assert_allclose(caught.value.result.x, X, atol=0.1)


def test_a_map_that_is_not_linear_at_all_is_still_refused():
    with pytest.raises(InputError, match="not linear"):
        solve(lambda z: z * abs(z), B, 12)


def test_only_the_ridge_applies_to_the_parts():
    assert_allclose(solve(np.conj, [2 + 4j], 1, penalty="ridge", strength=1).x, [1 - 2j])
    with pytest.raises(InputError, match="reals only, so penalty="):
        solve(np.conj, B, 12, penalty="smooth", strength=1)
