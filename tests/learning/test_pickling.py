"""Models and results can be pickled and copied, under every SciPy that is supported."""

import copy
import pickle

import cloudpickle
import numpy as np
import pytest

import adjfree
from tests.helpers import relative_error

D = 400
X = np.random.default_rng(0).standard_normal(D)
BANDED = 4 * np.eye(D) + np.eye(D, k=1) * np.linspace(1, 2, D)
BLUR = 4 * np.eye(D) + np.eye(D, k=1) + np.eye(D, k=-1)
each_way_to_copy = pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))],
    ids=["copy", "deepcopy", "pickle"],
)


@each_way_to_copy
@pytest.mark.parametrize(
    ("structure", "matrix"),
    [("local", BANDED), ("convolution", BLUR), ("dense", BANDED)],
)
def test_a_model_that_has_been_used_is_copied_whole(structure, matrix, duplicate):
    model = adjfree.learn(matrix.__matmul__, D, structure=structure, rng=0)
    image = model @ X
    twin = duplicate(model)
    assert repr(twin) == repr(model)
    assert np.array_equal(twin @ X, image)
    assert relative_error(duplicate(model.H) @ X, matrix.T @ X) < 1e-12


@each_way_to_copy
def test_the_copy_of_a_result_has_a_model_to_solve_with(duplicate):
    result = adjfree.solve(BANDED.__matmul__, X, D, structure="local", rng=0)
    twin = duplicate(result)
    assert np.array_equal(twin.x, result.x)
    again = adjfree.solve(BANDED.__matmul__, BANDED @ X, D, model=twin.model, rng=0)
    assert (again.converged, again.stages) == (True, ("model",))
    assert relative_error(again.x, X) < 1e-5


def test_a_pickle_holds_nothing_that_depends_on_the_version_of_scipy():
    model = adjfree.learn(BANDED.__matmul__, D, structure="local", rng=0)
    model @ X
    assert b"scipy" not in pickle.dumps(model)


def test_a_model_that_calls_its_operator_is_copied_and_sent_as_a_function_is():
    model = adjfree.learn(BLUR.__matmul__, D, structure="symmetric", rng=0)
    for twin in copy.deepcopy(model), pickle.loads(cloudpickle.dumps(model)):
        assert relative_error(twin.H @ X, BLUR @ X) < 1e-12
