"""The ways in which people write bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

from adjfree import InputError, solve

B = np.array([3.0, 4.0])


def nearest(b, bounds):
    return solve(lambda x: x, b, np.shape(b), bounds=bounds)


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, None], [1, None]),
        ((0, None), (1, np.inf)),
        np.array([[0, None], [1, None]]),
        (None, np.array([1, None])),
        Bounds([0, None], [1, None]),
    ],
)
def test_none_leaves_one_entry_open(bounds):
    result = nearest(B, bounds)
    assert_allclose(result.x, [1, 4], atol=1e-5)
    assert result.converged
    assert "read as" not in result.message


def test_none_in_a_nested_list():
    result = nearest([[-1.0, -2.0, 5.0], [-3.0, 4.0, 6.0]], ([[0], [None]], [[None, None, 2]]))
    assert_allclose(result.x, [[0, 0, 2], [-3, 4, 2]], atol=1e-5)


@pytest.mark.parametrize(
    ("bounds", "x", "words"),
    [
        ([(0, 10), (0, 10)], [0, 10], "both unknowns are fixed"),
        (np.array([[0, 10], [0, 10]]), [0, 10], "both unknowns are fixed"),
        ([(0, None), (0, None)], [0, 4], "one unknown is fixed"),
        ([(0, 10), (1, 20)], [1, 10], "low = (0, 10) and high = (1, 20)"),
    ],
)
def test_two_pairs_stay_low_and_high_with_a_remark(bounds, x, words):
    result = nearest(B, bounds)
    assert_allclose(result.x, x, atol=1e-5)
    assert words in result.message
    assert "zip(*pairs)" in result.message


@pytest.mark.parametrize("pairs", [[(0, 1)], [(0, 5), (-1, 1)], [(0, None), (None, 1), (2, 3)]])
def test_other_pairs_are_refused_with_advice_that_works(pairs):
    b = np.full(len(pairs), 4.0)
    with pytest.raises(InputError, match=r"tuple\(zip\(\*pairs\)\)"):
        nearest(b, pairs)
    expected = [4 if high is None else min(high, 4) for _, high in pairs]
    assert_allclose(nearest(b, tuple(zip(*pairs, strict=True))).x, expected, atol=1e-5)
