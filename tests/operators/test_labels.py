"""Labels are honoured or refused, never dropped."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse

from adjfree import FunctionOperator, InputError, ParallelOperator, solve, solve_many

RNG = np.random.default_rng(0)
A = pd.DataFrame(RNG.standard_normal((6, 3)), index=list("abcdef"), columns=["u", "v", "w"])
X = pd.Series([1.0, 2.0, 3.0], index=A.columns)
B = A @ X
NOISY = B + RNG.standard_normal(6)
ORDER = list("fbadec")
CUBE = xr.DataArray(
    RNG.standard_normal((3, 3, 2)),
    dims=("y", "z", "k"),
    coords={"y": [10, 20, 30], "z": [0.1, 0.2, 0.3]},
)


def field(x):
    return (CUBE * xr.DataArray(x, dims="k")).sum("k")


@pytest.mark.parametrize("b", [B[ORDER], B[ORDER].to_frame(), xr.DataArray(B[ORDER])])
def test_rows_are_matched_by_label(b):
    assert_allclose(solve(A, b).x, X)
    assert_allclose(solve(lambda x: A @ x, b, 3).x, X)


def test_a_function_that_shuffles_its_labelled_result_is_still_linear():
    assert_allclose(solve(lambda x: (A @ x).sort_values(), B, 3).x, X)


def test_without_labels_on_one_side_position_decides():
    assert_allclose(solve(A, B.to_numpy()).x, X)
    assert_allclose(solve(A.to_numpy(), B).x, X)


def test_the_levels_of_an_index_are_matched_by_name():
    index = pd.MultiIndex.from_product([[0, 1], [0, 1, 2]], names=["site", "day"])
    assert_allclose(solve(A.set_axis(index), B.set_axis(index).swaplevel().sort_index()).x, X)


def test_dimensions_are_matched_by_name_and_coordinate():
    b = field(np.array([1.0, 2.0])).transpose("z", "y").isel(y=[2, 0, 1])
    assert_allclose(solve(field, b, 2).x, [1, 2])
    with ThreadPoolExecutor(2) as pool:
        assert_allclose(solve(ParallelOperator(field, 2, pool), b).x, [1, 2])


def test_a_batch_is_matched_image_by_image():
    def fields(stack):
        return xr.concat([field(x) for x in stack], "batch")

    def tables(stack):
        return pd.DataFrame(stack @ A.T.to_numpy(), columns=A.index)

    assert_allclose(solve(FunctionOperator(fields, 2, batched=True), field([1, 2]).T).x, [1, 2])
    assert_allclose(solve(FunctionOperator(tables, 3, batched=True), B[ORDER]).x, X)
    with ThreadPoolExecutor(2) as pool:
        assert_allclose(solve(ParallelOperator(tables, 3, pool, batched=True), B[ORDER]).x, X)


def test_a_square_matrix_is_turned_so_that_its_rows_are_the_dimension_of_b():
    matrix = xr.DataArray(A[:3].to_numpy(), dims=("sensor", "source"))
    assert_allclose(solve(matrix.T, xr.DataArray(B[:3].to_numpy(), dims="sensor")).x, X)


def test_rows_given_as_a_list_of_series_are_matched():
    rows = [row if name < "c" else row[::-1] for name, row in A.iterrows()]
    assert_allclose(solve(rows, B.to_numpy()).x, X)


def test_the_start_the_truth_and_the_guide_follow_the_columns():
    result = solve(A, B, x0=X[::-1], truth=X[["v", "u", "w"]])
    assert (result.iterations, result.history.errors[0]) == (0, 0)
    inverse = pd.DataFrame(np.linalg.pinv(A), index=A.columns)[::-1]
    options = {"solver": "guided", "guide": lambda y: inverse @ y, "maxiter": 1}
    assert_allclose(solve(lambda x: A @ x, B, x0=0 * X, **options).x, X)


def test_weights_bounds_and_a_penalty_are_matched():
    weights, high = pd.Series(np.arange(1.0, 7), A.index), pd.Series([9, 9, 1.0], A.columns)
    rows = pd.DataFrame([[1.0, -1, 0]], columns=A.columns)
    plain = {"weights": weights.values, "bounds": (None, high.values), "penalty": rows.values}
    shuffled = {"weights": weights[::-1], "bounds": (None, high[::-1]), "penalty": rows.T[::-1].T}
    expected = solve(A.values, NOISY.values, strength=2, **plain).x
    assert expected[2] == pytest.approx(1)
    assert_allclose(solve(A, NOISY[ORDER], strength=2, **shuffled).x, expected, rtol=1e-5)


def test_weights_along_one_dimension_spread_over_the_others():
    b = field([1, 2]) + RNG.standard_normal((3, 3))
    weights = xr.DataArray([1.0, 5.0, 0.0], dims="y")
    rows = (CUBE * weights).values.reshape(9, 2)
    expected = np.linalg.lstsq(rows, (b * weights).values.ravel())[0]
    assert_allclose(solve(field, b.T, 2, weights=weights).x, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(A, B.rename({"c": "z"})), "labels of A and b differ: only one has 'c'"),
        (lambda: solve(A, B.reset_index(drop=True)), r"differ.*to_numpy"),
        (lambda: solve(A, B[:4]), "only one has 'e'"),
        (lambda: solve(A.set_axis(list("aabbcc")), B.set_axis(list("abcabc"))), "repeated"),
        (lambda: solve(A, B, x0=pd.Series([1, 2, 3])), "x0 and the columns of A"),
        (lambda: solve(lambda x: A @ x, B.rename(str.upper), 3), "operator returned and b"),
        (lambda: solve(field, field([1, 2]).rename(y="t"), 2), r"dimensions \('y', 'z'\)"),
        (lambda: solve(A.assign(v="text"), B), "column 'v' of A must hold numbers"),
        (lambda: solve(A.assign(v=pd.Timestamp(0)), B), "column 'v' of A must hold numbers"),
        (lambda: solve(A.assign(v=pd.Categorical([1, 2] * 3)), B), "column 'v'.*category"),
        (lambda: solve(A, xr.Dataset({"b": B})), "pick one of its variables"),
    ],
)
def test_what_cannot_be_matched_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("dtype", [bool, "boolean", "Int64", "Float32", object, "Sparse[float]"])
def test_columns_of_any_kind_of_number(dtype):
    table = A.assign(v=pd.Series([1, 0, 0, 1, 1, 0], A.index).astype(dtype))
    assert_allclose(solve(table, table.astype(float) @ X).x, X)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array])
def test_a_sparse_b(kind):
    assert_allclose(solve(A.values, kind(B.values[:, None])).x, X)


@pytest.mark.parametrize("form", [A, A.values, sparse.csr_array(A.values), A.values.__matmul__])
def test_several_columns_point_to_solve_many(form):
    table = np.column_stack([B, 2 * B])
    for b, advice in ((table, r"b\.T"), (table.T, "b"), (sparse.csr_array(table), r"b\.T")):
        with pytest.raises(
            InputError, match=rf"2 right-hand sides, call solve_many\(A, {advice}\)"
        ):
            solve(form, b, 3)


def test_the_advice_for_a_table_of_right_hand_sides_works():
    b = pd.DataFrame({"one": B, "two": 2 * B}).loc[ORDER]
    with pytest.raises(InputError, match=r"\[row for _, row in b\.T\.iterrows\(\)\]"):
        solve(A, b)
    results = solve_many(A, [row for _, row in b.T.iterrows()])
    assert_allclose([result.x for result in results], [X, 2 * X])


def test_a_solve_imports_none_of_these_libraries():
    script = """
import sys, adjfree
adjfree.solve(lambda x: [x[0], 2 * x[0]], [1, 2], 1)
sys.exit(bool({"pandas", "xarray", "pint", "astropy", "distributed"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
