"""Files of version 1 with a model of each structure. They are never written again."""

from pathlib import Path

import numpy as np
import pytest
from scipy import fft, ndimage

import adjfree
from adjfree import Model
from tests.learning.operators import entries_of, matrix_of

ROWS, COLUMNS = np.indices((8, 9)) / 8
COILS = np.exp([1j * ROWS - COLUMNS, ROWS * COLUMNS])
WAVES = np.exp(-1j * np.outer(3 * np.sin(np.arange(40.0)), np.arange(16)))
KERNEL = np.arange(1.0, 26).reshape(5, 5)
PLACES = (np.arange(80) * 7) % 80
CHAIN = (2.5 * np.eye(80) - np.eye(80, k=1) - 1.2 * np.eye(80, k=-1))[np.ix_(PLACES, PLACES)]


def camera(x):
    blurred = ndimage.convolve1d(np.linspace(1, 2, 120) * x, np.hanning(9) + np.arange(9) / 20)
    return (2 + np.cos(np.arange(60))) * blurred[::2]


def on_a_mesh(x):
    return np.linalg.solve(CHAIN, x)


# The name of the file -> the structure, the shape of x and the operator.
EXACT = {
    "product_convolution": ("product_convolution", (120,), camera),
    "fourier_samples": ("fourier_samples", (8, 9), lambda x: fft.fft2(COILS * x)[:, ::2]),
    "fourier_samples-off-grid": ("fourier_samples", (16,), lambda x: WAVES @ x),
    "fourier-cosines": ("fourier", (12, 13), lambda x: fft.dctn(x)[::2]),
    "sparse_inverse": ("sparse_inverse", (80,), on_a_mesh),
    "convolution-turned": ("convolution", (20, 21), lambda x: ndimage.convolve(x, KERNEL)[::-1].T),
    "stack": ("stack", (210,), lambda x: (np.diff(x), x[::3])),
}


def load(name):
    return Model.load(Path(__file__).parent / "models" / f"v1-{name}.npz")


@pytest.mark.parametrize("name", EXACT)
def test_a_stored_model_has_the_products_of_its_operator(name):
    (structure, shape, function), model = EXACT[name], load(name)
    matrix = matrix_of(lambda x: np.concatenate(function(x), axis=None), shape)
    assert (model.structure, model.x_shape) == (structure, shape)
    np.testing.assert_allclose(entries_of(model), matrix, atol=1e-9)
    np.testing.assert_allclose(model.H @ matrix[:, 3], matrix.conj().T @ matrix[:, 3], atol=1e-8)


@pytest.mark.parametrize("functions", ["grid", "points", "modes"])
def test_a_stored_basis_is_its_operator_on_a_span_that_holds_the_constant(functions):
    model = load(f"reduced_basis-{functions}")
    projector = CHAIN @ entries_of(model)
    np.testing.assert_allclose(projector.T @ projector, projector, atol=1e-9)
    np.testing.assert_allclose(projector.sum(axis=1), 1, atol=1e-6)
    assert np.trace(projector) == pytest.approx(model.evaluations)
    np.testing.assert_allclose(matrix_of(model.rmatvec, 80), entries_of(model).T, atol=1e-12)


def test_a_loaded_model_keeps_its_points_for_an_operator_with_another_pattern():
    wider = CHAIN @ CHAIN
    newer = load("sparse_inverse").refit(lambda x: np.linalg.solve(wider, x), rng=0)
    np.testing.assert_array_equal(newer._geometry.points[:, 0], PLACES)
    np.testing.assert_allclose(wider @ entries_of(newer), np.eye(80), atol=1e-9)


def test_a_loaded_model_hands_its_operator_the_dict_that_it_was_learned_with(tmp_path):
    def function(x, factor=1):
        return factor * np.diff(x["field"]) * x["wave"].size + x["wave"][:-1] + x["offset"]

    x0 = {"field": np.zeros(80), "wave": np.zeros(80, complex), "offset": 0.0}
    adjfree.learn(function, x0=x0, points=PLACES, rng=0).save(tmp_path / "model")
    newer = Model.load(tmp_path / "model").refit(lambda x: function(x, 2), rng=0)
    assert newer.exact
    np.testing.assert_allclose(newer @ np.eye(241)[0], -160 * np.eye(79)[0], atol=1e-12)
