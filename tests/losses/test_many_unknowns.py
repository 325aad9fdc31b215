"""Losses on problems that are too large for the interior-point method, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import adjfree

D = 420
BLUR = sparse.diags_array([0.1, 0.25, 0.3, 0.25, 0.1], offsets=range(-2, 3), shape=(D, D)).tocsr()
TRUTH = np.repeat([0.0, 8, 0, 0, 30, 3, 0], D // 7)
WEIGHTS = np.linspace(0.5, 1.5, D) * (np.arange(D) % 11 > 0)
PENALTIES = {
    "smooth": lambda x: cp.sum_squares(cp.diff(x)),
    "tv": lambda x: cp.norm1(cp.diff(x)),
    "l1": cp.norm1,
}


def excess(result, x, objective, constraints=()):
    """Of the objective at the result over its least value, as a share of that."""
    least = cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL)
    x.value = result.x
    return objective.value / least - 1


@pytest.mark.parametrize(
    ("penalty", "bounds", "background"),
    [("smooth", None, 0), ("smooth", (0, None), 0), ("tv", None, 0), ("tv", (0, None), 0.5)],
)
def test_counts_with_empty_stretches(penalty, bounds, background):
    b, x = np.random.default_rng(0).poisson(BLUR @ TRUTH + background), cp.Variable(D)
    options = {"weights": WEIGHTS, "bounds": bounds, "background": background, "strength": 0.3}
    result = adjfree.solve(BLUR, b, loss="poisson", penalty=penalty, **options)
    seen = WEIGHTS > 0
    means, counts, squares = BLUR[seen] @ x + background, b[seen], WEIGHTS[seen] ** 2
    some = counts > 0
    cost = 2 * squares[some] @ cp.kl_div(counts[some], means[some]) + 0.3 * PENALTIES[penalty](x)
    cost += 2 * squares[~some] @ cp.abs(means[~some])
    assert result.converged
    assert (BLUR[seen] @ result.x + background).min() > -1e-2
    assert abs(excess(result, x, cost, [means >= 0, *([x >= 0] if bounds else [])])) < 1e-4


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("is_complex", [False, True])
def test_outliers(penalty, is_complex):
    rng, x = np.random.default_rng(1), cp.Variable(D, complex=is_complex)
    noise = rng.standard_normal((D, 2)) @ [1, 1j if is_complex else 0]
    b = WEIGHTS * (BLUR @ TRUTH + 0.3 * noise + 100 * (np.arange(D) % 17 == 0))
    A = sparse.diags_array(WEIGHTS) @ BLUR
    options = {"f_scale": 0.4, "strength": 0.1, "damp": 0.05}
    result = adjfree.solve(A, b, loss="huber", penalty=penalty, **options)
    cost = cp.sum(cp.huber(cp.abs(A @ x - b), 0.4)) + 0.05**2 * cp.sum_squares(x)
    assert result.converged
    assert abs(excess(result, x, cost + 0.1 * PENALTIES[penalty](x))) < 1e-4
