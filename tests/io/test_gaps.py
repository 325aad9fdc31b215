"""Missing data and open bounds, which are read only where the caller allows them."""

import numpy as np
import pytest
import scipy.io
from numpy import inf, nan
from numpy.testing import assert_array_equal

from adjfree.core.errors import InputError
from adjfree.io.reading import read_array, read_system, read_vector


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\nNaN\n3\n", [1.5, nan, 3]),
        ("NA\n#N/A\n3\nnull\n", [nan, nan, 3, nan]),
        ('b\n""\n2\n""\n', [nan, 2, nan]),
        ("b\n-\n2\n3\n", [nan, 2, 3]),
        (",b\n0,\n1,2.5\n2,\n", [nan, 2.5, nan]),
        ("a;b\n1,5;\n;\n;4\n", [[1.5, nan], [nan, nan], [nan, 4]]),
        (",2\n3,4\n", [[nan, 2], [3, 4]]),
        ("a,b\n-,-\n3,4\n", [[nan, nan], [3, 4]]),
        ("nan nan\n3 4\n", [[nan, nan], [3, 4]]),
        ("%%MatrixMarket matrix array real general\n2 1\nnan\n2\n", [nan, 2]),
    ],
)
def test_gaps_become_nan_on_request(save, text, expected):
    assert_array_equal(read_array(save(text), missing=True), np.array(expected), strict=True)
    if "-,-" not in text:
        with pytest.raises(InputError):
            read_array(save(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("b\n1\n\n3\n\n", [1, nan, 3]),
        ("b\n\n2\n3\n", [2, 3]),
        ("a,b,c\n1,,3\n4,,6\n", [[1, nan, 3], [4, nan, 6]]),
        ("a,b\nm,kg\n1,\n3,4\n", [[1, nan], [3, 4]]),
    ],
)
def test_what_is_otherwise_left_out_may_be_a_gap(save, text, expected):
    assert_array_equal(read_array(save(text), missing=True), expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-inf\n0\nInf\n", [-inf, 0, inf]),
        ("high\ninf\ninf\n", [inf, inf]),
        ("inf,inf\n∞,+Infinity\n", [[inf, inf], [inf, inf]]),
        ("-Inf;0,5\n-Inf;1\n", [[-inf, 0.5], [-inf, 1]]),
    ],
)
def test_infinities_are_read_on_request(save, text, expected):
    assert_array_equal(read_array(save(text), infinite=True), expected)


@pytest.mark.parametrize(
    ("cell", "allowed"),
    [("inf", "missing"), ("TRUE", "missing"), ("2x", "missing"), ("nan", "infinite")],
)
def test_one_allowance_does_not_grant_another(save, refusal, cell, allowed):
    refusal(read_vector, save(f"1\n{cell}\n3\n"), repr(cell), 2, **{allowed: True})


def test_binary_files(tmp_path, refusal):
    path, values = tmp_path / "p.mat", [1, nan, -inf]
    scipy.io.savemat(path, {"A": np.eye(2), "b": values[:2], "low": values})
    assert_array_equal(read_array(path, "low", missing=True, infinite=True), values)
    assert_array_equal(read_system(path, missing=True).rhs, values[:2])
    refusal(read_array, path, "at (1, 3)", variable="low", missing=True)
    refusal(read_array, path, "problem.missing=true", variable="b")
