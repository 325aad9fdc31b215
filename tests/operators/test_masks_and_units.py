"""Masks and units are honoured or refused, never dropped."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy import units
from astropy.nddata import CCDData
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

from adjfree import FunctionOperator, InputError, ParallelOperator, check_operator, solve

LAST = [False, False, True]
MATRIX, X = np.tri(4, 2) + np.eye(4, 2), np.array([1.0, 2.0])
B = MATRIX @ X
REGISTRY = pint.UnitRegistry()
QUANTITIES = {
    "pint": REGISTRY.Quantity,
    "astropy": lambda values, unit: units.Quantity(values, unit),
    "pint in xarray": lambda values, unit: xr.DataArray(REGISTRY.Quantity(values, unit)),
}


def copies(x):
    return np.ma.array(np.repeat(x, 3, axis=-1), mask=np.broadcast_to(LAST, (*x.shape[:-1], 3)))


@pytest.fixture(params=["function", "list", "batched", "parallel"])
def masking(request):
    with ThreadPoolExecutor(2) as pool:
        yield {
            "function": copies,
            "list": lambda x: [copies(x)],
            "batched": FunctionOperator(copies, 1, batched=True),
            "parallel": ParallelOperator(copies, 1, pool),
        }[request.param]


@pytest.fixture(params=QUANTITIES)
def quantity(request):
    return QUANTITIES[request.param]


def test_a_masked_result_is_refused_where_b_has_data(masking):
    with pytest.raises(InputError, match=r"masked where b is not, first at index \[(0, )?2\]"):
        solve(masking, [2, 2, 0], 1)


def test_a_masked_result_is_left_out_where_b_is_masked_too(masking):
    assert_allclose(solve(masking, np.ma.array([2, 2, 0], mask=LAST), 1).x, [2])


def test_nan_under_the_mask_of_a_result_does_no_harm():
    def function(x):
        return np.ma.masked_invalid([x[0], x[0], np.nan])

    assert_allclose(solve(function, function([2.0]), 1).x, [2])
    assert check_operator(function, 1).ok


@pytest.mark.parametrize(
    "b",
    [
        pd.Series([2, 2, None], dtype="Int64"),
        Masked([2.0, 2, 0], mask=LAST),
        MaskedColumn([2.0, 2, 0], mask=LAST),
        CCDData([[2.0, 2, 0]], mask=[LAST], unit=""),
        [2, 2, np.ma.masked],
    ],
    ids=lambda b: type(b).__name__,
)
def test_every_kind_of_mask_on_b_is_honoured(b):
    assert_allclose(solve(np.ones((3, 1)), b).x, [2])


def test_a_masked_weight_is_zero():
    assert_allclose(solve(np.ones((3, 1)), [2, 2, 0], weights=np.ma.array([1] * 3, mask=LAST)).x, 2)


@pytest.mark.parametrize("name", ["x0", "truth", "bounds"])
def test_a_mask_on_the_unknowns_is_refused(name):
    masked = Masked(X, mask=[False, True])
    with pytest.raises(InputError, match="masked entries"):
        solve(MATRIX, B, **{name: (masked, None) if name == "bounds" else masked})


def test_a_missing_entry_of_a_is_refused():
    with pytest.raises(InputError, match="A has masked entries"):
        solve(pd.DataFrame({"u": pd.array([1, None], "Int64"), "v": [1.0, 2.0]}), [1, 2])


def test_what_a_gives_is_converted_to_the_unit_of_b(quantity):
    b = quantity(1000 * B, "m")
    result = solve(lambda x: quantity(MATRIX @ x, "km"), b, 2)
    assert type(result.x) is np.ndarray
    assert_allclose(result.x, X)
    assert_allclose(solve(quantity(MATRIX, "km"), b).x, X)
    assert check_operator(lambda x: quantity(MATRIX @ x, "km"), 2).ok


@pytest.mark.parametrize("quantity", ["pint", "astropy"], indirect=True)
def test_the_items_of_a_list_may_differ_in_unit(quantity):
    def function(x):
        return [quantity(x[0], "km"), quantity(x[1], "cm")]

    assert_allclose(solve(function, [quantity(1, "m"), quantity(2, "mm")], 2).x, [1e-3, 0.2])


def test_weights_are_converted_to_the_inverse_of_that_unit(quantity):
    b, matrix = quantity([1.0, 3.0], "m"), quantity(np.ones((2, 1)), "m")
    result = solve(matrix, b, weights=quantity([1.0, 1.0], "1/cm"), damp=100)
    assert_allclose(result.x, [4 / 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda q: (MATRIX, q(B, "m"), {}), "A has no unit, but b has the unit m"),
        (lambda q: (q(MATRIX, "s"), B, {}), "A has the unit s.*b has no unit"),
        (lambda q: (q(MATRIX, "s"), q(B, "m"), {}), "A has the unit s.*b has the unit m"),
        (lambda q: (MATRIX.__matmul__, q(B, "m"), {}), "returned has no unit"),
        (lambda q: (MATRIX.__matmul__, q(B, "percent"), {}), "returned has no unit"),
        (lambda q: (lambda x: q(MATRIX @ x, "m"), B, {}), "returned has the unit m"),
        (lambda q: (MATRIX, B, {"x0": q(X, "m")}), "x0 has the unit m"),
        (lambda q: (MATRIX, B, {"truth": q(X, "m")}), "truth has the unit m"),
        (lambda q: (MATRIX, B, {"bounds": (q(X, "m"), None)}), "lower bound has the unit m"),
        (lambda q: (MATRIX, B, {"weights": q(B, "m")}), "weights has the unit m"),
    ],
)
def test_a_unit_that_does_not_cancel_is_refused(quantity, arguments, message):
    A, b, options = arguments(quantity)
    with pytest.raises(InputError, match=message):
        solve(A, b, 2, **options)


def test_units_with_an_offset_are_not_converted():
    celsius = REGISTRY.Quantity(B, "degC")
    assert_allclose(solve(lambda x: REGISTRY.Quantity(MATRIX @ x, "degC"), celsius, 2).x, X)
    with pytest.raises(InputError, match=r"kelvin.*Celsius"):
        solve(lambda x: REGISTRY.Quantity(MATRIX @ x, "K"), celsius, 2)


def test_a_mask_does_not_hide_a_unit():
    for b in (MaskedColumn(B, unit="m"), Masked(B * units.m), np.ma.array(B * units.m)):
        with pytest.raises(InputError, match="b has the unit m"):
            solve(MATRIX, b)


def test_a_dimensionless_quantity_is_its_numbers(quantity):
    assert_allclose(solve(MATRIX, quantity(B, ""), x0=quantity(0 * X, "")).x, X)
