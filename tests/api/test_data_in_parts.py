"""b as a dict or a tuple of arrays, against dense solves of the stacked problem."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adjfree
from adjfree import FunctionOperator, InputError, OperatorError, ParallelOperator, solve
from adjfree.operators.convert import as_operator

RNG = np.random.default_rng(0)
G, B = RNG.standard_normal((17, 5)), RNG.standard_normal(17)


def as_tuple(y):
    return y[..., :12].reshape(*y.shape[:-1], 3, 4), y[..., 12:16], y[..., 16]


def as_dict(y):
    return dict(zip(("camera", "wells", "total"), as_tuple(y), strict=True))


def flat(parts):
    return np.concatenate([np.ravel(part) for part in getattr(parts, "values", lambda: parts)()])


def best(weights=1.0, b=B):
    return np.linalg.lstsq((G.T * weights).T, weights * b)[0]


def instruments(x):
    return as_dict(G @ x)


@pytest.mark.parametrize("split", [as_dict, as_tuple])
def test_every_kind_of_function(split):
    def forward(x):
        return split(x @ G.T)

    with ThreadPoolExecutor(2) as pool:
        for A in (
            forward,
            G,
            FunctionOperator(forward, 5, batched=True),
            ParallelOperator(forward, 5, pool),
            ParallelOperator(forward, 5, pool, batched=True),
        ):
            assert_allclose(solve(A, split(B), 5).x, best(), atol=1e-5)
            assert_allclose(adjfree.learn(A, 5) @ np.ones(5), G.sum(axis=1))


@pytest.mark.parametrize("split", [as_dict, as_tuple])
def test_an_adjoint_is_handed_the_parts(split):
    def forward(x):
        return split(G @ x)

    def adjoint(y):
        assert type(y) is type(split(B))
        return G.T @ flat(y)

    for A, options in (
        (forward, {"adjoint": adjoint}),
        (FunctionOperator(forward, 5, adjoint), {}),
    ):
        assert_allclose(solve(A, split(B), 5, solver="landweber", **options).x, best(), atol=1e-4)


def test_weights_masks_and_labels_go_by_part():
    b = as_dict(B.copy())
    b["camera"] = np.ma.masked_array(b["camera"], np.eye(3, 4))
    b["wells"] = pd.Series(b["wells"], list("abcd"))[::-1]
    b["total"] = np.nan

    def forward(x):
        return instruments(x) | {"wells": pd.Series(G[12:16] @ x, list("abcd"))}

    weights = {"total": 0, "wells": pd.Series([1, 2, 3, 4], list("abcd"))}
    x = solve(forward, dict(reversed(b.items())), 5, weights=weights).x
    assert_allclose(x, best(np.r_[1 - np.eye(3, 4).ravel(), 1, 2, 3, 4, 0]), atol=1e-5)


def test_a_tuple_of_weights_has_one_entry_for_each_part():
    x = solve(lambda x: as_tuple(G @ x), as_tuple(B), 5, weights=(1, 2, 5)).x
    assert_allclose(x, best(np.repeat([1, 2, 5], [12, 4, 1])), atol=1e-5)


def test_equal_shapes_stay_stacked():
    model = adjfree.learn(lambda x: (G[:8] @ x, G[8:16] @ x), 5)
    assert model.b_shape == (2, 8)


def test_many_share_one_model_whatever_the_order_of_their_keys():
    other = dict(reversed(as_dict(B[::-1]).items()))
    first, second = adjfree.solve_many(instruments, [as_dict(B), other], 5)
    assert_allclose([first.x, second.x], [best(), best(b=B[::-1])], atol=1e-5)
    assert second.stages == ("model",)


def test_the_operator_tells_the_shapes():
    operator, _ = as_operator(instruments, 5)
    operator.apply(np.ones(5))
    assert operator.b_part_shapes == ((3, 4), (4,), ())


def test_with_named_unknowns_and_a_map_that_is_linear_over_the_reals_only():
    def forward(x):
        return {"p": np.conj(x["u"]), "q": x["v"]}

    x = solve(forward, {"p": [1j, 2], "q": 3j}, x0={"u": [0j, 0j], "v": 0j}).x
    assert_allclose(flat(x), [-1j, 2, 3j], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"b": B}, OperatorError, "b is one array"),
        ({"b": as_tuple(B)}, OperatorError, "is a dict, but b is a tuple"),
        ({"b": {"camera": B}}, OperatorError, "has the keys"),
        ({"b": as_dict(B) | {"camera": np.ones((4, 3))}}, OperatorError, r"b\['camera'\] has"),
        ({"b": as_dict(B) | {"wells": [1, np.nan, 1, 1]}}, InputError, r"b\['wells'\].*index .1."),
        ({"weights": {"well": 1}}, InputError, "has the keys"),
        ({"weights": {"wells": -1}}, InputError, r"b\['wells'\], weights must not be negative"),
        ({"weights": {"wells": [1, 2]}}, InputError, r"weights\['wells'\] have the shape"),
        ({"b": B, "weights": {"wells": 1}}, InputError, "b is one array"),
    ],
)
def test_parts_that_do_not_agree_are_named(options, error, words):
    with pytest.raises(error, match=words):
        solve(instruments, **{"b": as_dict(B), "x_shape": 5, **options})
