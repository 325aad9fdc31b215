"""Weights, bounds and penalties as the user gives them."""

import json
from dataclasses import dataclass

import numpy as np
import pylops
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator

from adjfree.api.arguments import Statement
from adjfree.api.objective import check_unknowns, checked_objective
from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry
from adjfree.core.penalty import Penalty
from adjfree.penalties import L1, Ridge, Smooth, TotalVariation
from adjfree.testing.penalties import check_penalty

B = np.arange(6.0).reshape(2, 3)
SHAPE = (2, 2)


def checked(b, shape, **options):
    return checked_objective(Statement(None, b, **options), Geometry(shape))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": -B}, r"negative, first at index \[0, 1\]"),
        ({"weights": 0}, "no data are left"),
        ({"weights": B.T}, r"weights have the shape \(3, 2\), but b has the shape \(2, 3\)"),
        ({"weights": np.ones(3)}, "weights have the shape"),
        ({"weights": B * np.nan}, "weights holds NaN"),
        ({"weights": B * 1j}, "weights must be real"),
        ({"weights": "heavy"}, "weights must hold numbers"),
        ({"bounds": (1, 0)}, "crossed"),
        ({"bounds": (np.nan, 1)}, "lower bounds hold nan"),
        ({"bounds": (None, -np.inf)}, "upper bounds hold -inf"),
        ({"bounds": 0}, "a pair"),
        ({"bounds": [(0, 1)] * 4}, "a pair"),
        ({"bounds": (np.zeros(3), None)}, "but x has the shape"),
        ({"strength": 1.0}, "needs a penalty"),
        ({"penalty": "ridge", "strength": -1}, "strength must be a finite number"),
        ({"penalty": "ridge", "strength": "gcv"}, "'auto' or a number"),
        ({"penalty": "lasso"}, "unknown penalty 'lasso'"),
        ({"penalty": 0.1}, "penalty must be a name"),
        ({"penalty": np.diff}, "penalty must be a name"),
        ({"penalty": np.eye(3)}, "4 columns"),
        ({"penalty": sparse.eye_array(4) * np.nan}, "NaN"),
        ({"penalty": LinearOperator((4, 4), np.cumsum, dtype=float)}, "needs its transpose"),
        ({"penalty": LinearOperator((4, 4), np.cumsum, np.cumsum)}, "not the transpose"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        checked(B, SHAPE, **options)


def test_missing_data_may_be_nan_or_masked():
    holed = np.where(B == 4, np.nan, B)
    for b, weights in ((holed, B != 4), (np.ma.masked_invalid(holed), None)):
        objective = checked(b, SHAPE, weights=weights)
        assert objective.b.tolist() == [[0, 1, 2], [3, 0, 5]]
        assert objective.weights.tolist() == [1, 1, 1, 1, 0, 1]
    with pytest.raises(InputError, match=r"weight is not 0, holds NaN .* \[1, 1\]"):
        checked(holed, SHAPE, weights=2)
    with pytest.raises(InputError, match="marks it as missing"):
        checked(holed, SHAPE)


def test_bounds_spread_over_x_and_need_real_unknowns():
    objective = checked(B, SHAPE, bounds=optimize.Bounds([[0], [1]], np.inf))
    assert objective.bounds[0].tolist() == [0, 0, 1, 1]
    with pytest.raises(InputError, match="real x0"):
        check_unknowns(objective, np.dtype(complex))
    assert checked(B, SHAPE, bounds=(None, np.inf)).is_least_squares


def test_rows_give_the_quadratic_penalties():
    x = np.random.default_rng(0).standard_normal((3, 4, 2))
    squares = [np.sum(np.diff(x, axis=axis) ** 2) for axis in range(3)]
    cases = [
        ("ridge", np.sum(x**2)),
        ("smooth", sum(squares)),
        (pylops.FirstDerivative(x.shape, axis=1, kind="forward"), squares[1]),
        (np.fft.fft(np.eye(x.size)), x.size * np.sum(x**2)),
    ]
    for penalty, value in cases:
        image = checked(B, x.shape, penalty=penalty, strength=3).penalty_rows() @ x.ravel()
        assert image @ image == pytest.approx(3 * value)


def test_identities_tell_objectives_apart():
    cases = [{}, {"weights": 2}, {"weights": 3}, {"bounds": (0, 1)}, {"bounds": (0, 2)}]
    cases += [{"penalty": each} for each in ("l1", "ridge", np.eye(4), np.tri(4))]
    cases += [{"penalty": "l1", "strength": 1}]
    found = [json.dumps(checked(B, SHAPE, **case).identity()) for case in cases * 2]
    assert len(set(found)) == len(cases)
    assert found[0] == "{}"


@pytest.mark.parametrize("penalty", [Ridge(), Smooth(), TotalVariation(), L1()], ids=repr)
def test_the_built_ins_keep_the_contract(penalty):
    check_penalty(penalty)


@pytest.mark.parametrize(
    ("build", "breach"),
    [
        (np.eye, "a list"),
        (lambda d: [np.eye(d), np.eye(d)[1:]], "equally many rows"),
        (lambda d: [np.zeros((d, d))], "is zero"),
        (lambda d: [np.random.default_rng().random((d, d))], "asked again"),
    ],
)
def test_a_broken_penalty_is_blamed(build, breach):
    @dataclass(frozen=True)
    class Broken(Penalty):
        quadratic = False

        def operators(self, x_shape):
            return build(np.prod(x_shape))

    with pytest.raises(AssertionError, match=breach):
        check_penalty(Broken())
