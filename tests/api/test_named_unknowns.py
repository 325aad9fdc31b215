"""x0 as a dict, against dense solves of the packed problem."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

import adjfree
from adjfree import FunctionOperator, InputError, OperatorError, ParallelOperator, solve
from adjfree.core.packing import Packing

RNG = np.random.default_rng(0)
G, B = RNG.standard_normal((20, 10)), RNG.standard_normal(20)
X0 = {"offset": 0, "image": np.zeros((2, 3)), "line": [0.0, 0.0, 0.0]}
BEST = np.linalg.lstsq(G, B)[0]


def flat(x):
    return np.r_[x["offset"], x["image"].ravel(), x["line"]]


def named(x):
    return {"line": x[7:], "image": x[1:7].reshape(2, 3), "offset": x[0]}


def forward(x):
    assert isinstance(x["offset"], float)
    assert x["image"].shape == (2, 3)
    return G @ flat(x)


@pytest.mark.parametrize("A", [forward, G, FunctionOperator(forward, 10)])
def test_the_result_the_callback_and_the_truth_are_dicts(A):
    seen = []
    result = solve(A, B, x0=X0, truth=named(BEST), callback=seen.append)
    assert list(result.x) == list(X0)
    assert_allclose(flat(result.x), BEST, atol=1e-5)
    assert_allclose(flat(seen[-1].x), BEST, atol=1e-5)
    assert result.history.errors[-1] < 1e-5
    assert_allclose(flat(pickle.loads(pickle.dumps(result)).x), flat(result.x))


@pytest.mark.parametrize(
    "bounds",
    [
        {"offset": (0.5, 1), "line": (None, [-0.1, None, 0])},
        ({"offset": 0.5}, {"line": [-0.1, np.inf, 0], "offset": 1}),
    ],
)
def test_bounds_by_name(bounds):
    low, high = np.r_[0.5, [-np.inf] * 9], np.r_[1, [np.inf] * 6, -0.1, np.inf, 0]
    best = lsq_linear(G, B, (low, high), method="bvls").x
    assert_allclose(flat(solve(forward, B, x0=X0, bounds=bounds).x), best, atol=1e-4)


def test_an_adjoint_returns_a_dict():
    def adjoint(y):
        return named(G.T @ y)

    for A, options in (
        (forward, {"adjoint": adjoint}),
        (FunctionOperator(forward, 10, adjoint), {}),
    ):
        result = solve(A, B, x0=X0, solver="landweber", **options)
        assert_allclose(flat(result.x), BEST, atol=1e-4)


def test_workers_and_batches_get_dicts():
    def batched(x):
        return np.c_[x["offset"], x["image"].reshape(-1, 6), x["line"]] @ G.T

    with ThreadPoolExecutor(2) as pool:
        for A in (ParallelOperator(forward, 10, pool), ParallelOperator(batched, 10, pool, True)):
            assert_allclose(flat(solve(A, B, x0=X0).x), BEST, atol=1e-5)


def test_differences_stay_within_each_array():
    def steps(n):
        return np.diff(np.eye(n), axis=0)

    image = np.vstack([np.kron(steps(2), np.eye(3)), np.kron(np.eye(2), steps(3))])
    along_points = steps(3)[:, [0, 2, 1]]
    for points, line in ((None, steps(3)), ([0, 2, 1], along_points)):
        L = block_diag([[0]], image, line)
        x = solve(forward, B, x0=X0, penalty="smooth", strength=4, points=points).x
        assert_allclose(flat(x), np.linalg.solve(G.T @ G + 4 * L.T @ L, G.T @ B), atol=1e-5)


def test_a_real_part_stays_real_beside_a_complex_one():
    C, b = G[:, :3] + 1j * G[:, 3:6], B + 1j * G[:, 9]
    x = solve(lambda x: C @ np.r_[x["a"], x["z"]], b, x0={"a": 0, "z": np.zeros(2, complex)}).x
    columns = np.c_[C, 1j * C[:, 1:]]
    best = np.linalg.lstsq(np.r_[columns.real, columns.imag], np.r_[b.real, b.imag])[0]
    assert isinstance(x["a"], float)
    assert_allclose(np.r_[x["a"], x["z"].real, x["z"].imag], best, atol=1e-5)


def test_a_map_that_is_linear_over_the_reals_only():
    x = solve(lambda x: [np.conj(x["u"]), x["v"]], [1 + 2j, 3j], x0={"u": 0j, "v": 0j}).x
    assert x == pytest.approx({"u": 1 - 2j, "v": 3j})


def test_the_columns_of_a_table_are_matched_by_name():
    table = pd.DataFrame({"p": [1.0, 0], "q": [0, 1.0]})
    assert solve(table, [3, 4], x0={"q": 0, "p": 0}).x == pytest.approx({"p": 3, "q": 4})


def test_a_failure_keeps_the_best_x_as_a_dict():
    calls = iter(range(6))
    with pytest.raises(OperatorError) as failure:
        solve(lambda x: forward(x) + 0 * next(calls), B, x0=X0)
    assert failure.value.result.x["image"].shape == (2, 3)


def test_a_single_array_keeps_its_grid_for_the_learning():
    model = adjfree.learn(lambda x: np.roll(x["u"], 1, 0), x0={"u": np.zeros((20, 30))}, rng=0)
    assert (model.x_shape, model.exact) == ((20, 30), True)


def test_a_pickled_packing_unpacks_a_stack():
    packing = pickle.loads(pickle.dumps(Packing(("a", "b"), ((), (2, 2)))))
    parts = packing.unpack(np.arange(15).reshape(3, 5))
    assert parts["a"].tolist() == [0, 5, 10]
    assert parts["b"][2].tolist() == [[11, 12], [13, 14]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x0": {}}, "empty dict"),
        ({"x0": {"a": {"b": 1}}}, r"x0\['a'\] must hold numbers"),
        ({"x0": {"a": np.nan}}, r"x0\['a'\] holds NaN"),
        ({"x_shape": 10}, "leave out x_shape"),
        ({"bounds": {"ofset": (0, 1)}}, "keys .'ofset'."),
        ({"bounds": {"offset": (2, 1)}}, "for 'offset', the bounds are crossed"),
        ({"bounds": {"offset": 2}}, "for 'offset', bounds must be a pair"),
        ({"truth": {"offset": 1}}, "truth has the keys"),
        ({"truth": {**X0, "image": np.zeros((3, 2))}}, r"truth\['image'\] has the shape"),
        ({"points": np.arange(5)}, "fits no array"),
        ({"x0": np.zeros(10), "bounds": {"a": (0, 1)}}, "x0 must be one too"),
        ({"x0": {"a": 0, "z": 1j}, "bounds": (0, 1)}, "for 'z', bounds need real"),
    ],
)
def test_bad_dicts_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        solve(forward, B, **{"x0": X0, **options})
