"""Functions and arrays in bfloat16."""

import numpy as np
import pytest

import adjfree
from adjfree import FunctionOperator, InputError, solve

jnp = pytest.importorskip("jax.numpy")

RNG = np.random.default_rng(0)
G, X = RNG.standard_normal((60, 20)), RNG.standard_normal(20)


def short(values):
    return np.asarray(values).astype(jnp.bfloat16)


def error(result):
    assert result.converged, result.message
    return np.linalg.norm(result.x - X) / np.linalg.norm(X)


@pytest.mark.parametrize(
    "A",
    [
        lambda x: jnp.asarray(G, jnp.bfloat16) @ jnp.asarray(x, jnp.bfloat16),
        lambda x: short(G @ x),
        lambda x: short(G @ x).astype(float),
        lambda x: list(short(G @ x)),
        FunctionOperator(lambda rows: short(rows @ G.T), 20, batched=True),
        short(G),
    ],
    ids=["jax", "numpy", "widened by the user", "list", "batched", "matrix"],
)
@pytest.mark.parametrize("b", [G @ X, short(G @ X)], ids=["double", "bfloat16"])
def test_solved_at_that_precision(A, b):
    assert error(solve(A, b, 20, rng=0)) < 0.02


def test_with_an_adjoint_and_a_start():
    result = solve(lambda x: short(G @ x), G @ X, x0=short(0 * X), adjoint=lambda y: short(y @ G))
    assert error(result) < 0.03


def test_checked_and_learned():
    assert adjfree.check_operator(lambda x: short(G @ x), 20).ok
    model = adjfree.learn(lambda x: short(G @ x), 20, rng=0)
    assert np.linalg.norm(model @ X - G @ X) < 0.01 * np.linalg.norm(G @ X)


def test_few_digits_do_not_excuse_a_map_that_is_not_linear():
    with pytest.raises(InputError, match="not linear"):
        solve(lambda x: short(np.tanh(G @ x / 4)), G @ X, 20)
