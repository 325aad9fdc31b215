from functools import partial, reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, ndimage
from skimage.transform import resize

from adjfree import InputError, Model, learn
from adjfree.structures.separable import Separable
from adjfree.testing import check_structure
from tests.structures.literal import assert_is_the_matrix, matrix_of

RNG = np.random.default_rng(0)
SHAPE = 30, 24
LEFT, RIGHT, COLOURS = (RNG.standard_normal(shape) for shape in ((21, 30), (35, 24), 3))


def sandwich(x):
    return LEFT @ x @ RIGHT.T


def learned(function, shape, dtype=float, **options):
    return learn(function, x0=np.zeros(shape, dtype), structure="separable", rng=0, **options)


EXACT = {
    "transposed": (lambda x: sandwich(x).T, SHAPE),
    "flat b": (lambda x: sandwich(x).ravel(), SHAPE),
    "flat x and b": (lambda x: (RIGHT @ x.reshape(24, 24) @ RIGHT.T).ravel(), 24 * 24),
    "to grey": (lambda x: sandwich(x @ COLOURS), (*SHAPE, 3)),
    "from grey": (lambda x: sandwich(x)[..., None] * COLOURS, SHAPE),
    "real to complex": (fft.rfft2, SHAPE),
    "cropped": (lambda x: ndimage.zoom(x[4:20, 7:], 1.3), SHAPE),
    "a volume": (partial(ndimage.zoom, zoom=(1.3, 0.7, 0.9)), (9, 10, 8)),
    "tiny": (lambda x: 1e-200 * sandwich(x), SHAPE),
}


@pytest.mark.parametrize(("function", "shape"), EXACT.values(), ids=EXACT)
def test_the_model_is_the_matrix_for_less_than_a_column_an_evaluation(function, shape):
    model = learned(function, shape)
    assert model.exact
    assert model.evaluations <= 40
    assert_is_the_matrix(model, matrix_of(function, shape))


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(2, 3), st.sampled_from("dfDF"))
def test_a_random_kronecker_product_is_learned_as_its_matrix(seed, ndim, dtype):
    rng = np.random.default_rng(seed)
    shapes = rng.integers(2, 24 if ndim == 2 else 8, (ndim, 2))
    parts = [rng.standard_normal((2, *shape)) for shape in shapes]
    factors = [(a + 1j * b if dtype in "DF" else a).astype(dtype) for a, b in parts]

    def function(x):
        return reduce(lambda y, factor: np.tensordot(y, factor, (0, 1)), factors, x)

    model, matrix = learned(function, shapes[:, 1], dtype), reduce(np.kron, factors)
    assert model.exact
    assert_is_the_matrix(model, matrix)
    assert_allclose(model.column_norms, np.linalg.norm(matrix, axis=0), rtol=1e-4)


def test_columns_in_mixed_units_are_each_right():
    units = np.logspace(-8, 8, SHAPE[1])
    model = learned(lambda x: sandwich(x * units), SHAPE)
    assert model.exact
    assert_allclose(model @ (np.ones(SHAPE) / units).ravel(), sandwich(np.ones(SHAPE)).ravel())


def test_banded_factors_are_kept_sparse_and_survive_saving(tmp_path):
    shrink = partial(resize, output_shape=(130, 150), order=1, clip=False)
    model, x = learned(shrink, (200, 200)), RNG.standard_normal((200, 200))
    assert model.evaluations < 70
    assert model.nbytes < 8 * 200 * (130 + 150) / 10
    model.save(tmp_path / "model.npz")
    assert_allclose(Model.load(tmp_path / "model.npz") @ x.ravel(), shrink(x).ravel(), atol=1e-13)


def test_a_faint_part_that_is_not_separable_leaves_an_inexact_model():
    model = learned(lambda x: sandwich(x) + 1e-7 * np.trace(x), SHAPE)
    assert not model.exact
    assert model.error < 1e-6


def test_another_operator_is_refused_for_one_evaluation():
    with pytest.raises(InputError, match="separable: A is not of this kind"):
        learned(lambda x: ndimage.rotate(x, 20), SHAPE, max_evals=5)


def test_it_keeps_the_contract_of_structures():
    check_structure(Separable())
