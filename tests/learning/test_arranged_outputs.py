"""Outputs that are transposed or flipped, and a b in parts."""

import pickle

import numpy as np
import pytest
from scipy import ndimage, signal, sparse
from scipy.sparse.linalg import splu

import adjfree
from adjfree import Model
from adjfree.structures.composite import Part
from benchmarks.inverse_rows import transport_matrix
from tests.learning.operators import Counting, error_of, scattered, stencil

GRID = 40, 48
RNG = np.random.default_rng(0)
KERNEL, TRUTH = RNG.standard_normal((11, 9)), RNG.standard_normal(GRID)
SPARSE = scattered(200, TRUTH.size, 4)


def blur(x):
    return signal.fftconvolve(x, KERNEL.astype(x.dtype), "same")


def flat(image):
    parts = image.values() if isinstance(image, dict) else image
    return np.concatenate([np.ravel(part) for part in parts])


def check_kept_and_refitted(model, function, path, most):
    model.save(path)
    for copy in Model.load(path), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(copy @ TRUTH.ravel(), model @ TRUTH.ravel())
        again = copy.refit(function, rng=1)
        assert (again.structure, again.exact) == (model.structure, True)
        assert again.evaluations <= most
    y = np.cos(np.arange(model.shape[0]))
    assert np.isclose(np.vdot(y, model @ TRUTH.ravel()), np.vdot(model.H @ y, TRUTH.ravel()))


TURNS = {
    "transposed": np.transpose,
    "rotated": np.rot90,
    "strided and transposed": lambda y: y[::2, ::2].T,
    "in Fortran's order": lambda y: y.ravel("F"),
}


@pytest.mark.parametrize("turn", TURNS)
def test_a_turned_blur_is_a_convolution(turn, tmp_path):
    def function(x):
        return TURNS[turn](blur(x))

    model = adjfree.learn(function, GRID, rng=0)
    assert (model.structure, model.exact) == ("convolution", True)
    assert model.evaluations <= 25
    assert error_of(model, function) < 1e-14
    check_kept_and_refitted(model, function, tmp_path / "model", most=12)


def test_a_finished_run_keeps_its_turned_model_in_its_checkpoint(tmp_path):
    def function(x):
        return blur(x).T

    b, options = function(TRUTH), {"rtol": 1e-2, "rng": 0, "checkpoint": tmp_path / "run"}
    adjfree.solve(function, b, GRID, **options)
    assert error_of(adjfree.solve(function, b, GRID, **options).model, function) < 1e-14


def test_three_axes_in_any_order_and_in_single_precision():
    def function(x):
        return ndimage.convolve(x, KERNEL[:5].reshape(5, 3, 3)).transpose(2, 0, 1)[::-1]

    model = adjfree.learn(function, x0=np.zeros((20, 22, 24), "f"), rng=0)
    assert (model.structure, model.exact, model.dtype) == ("convolution", True, np.float32)
    assert error_of(model, function) < 1e-6


GAINS = 1 + np.indices(GRID).sum(axis=0) / 100


@pytest.mark.parametrize(
    ("structure", "function"),
    [
        ("local", stencil(GRID)),
        ("fourier", np.fft.fft2),
        ("separable", lambda x: np.cos(GAINS**9)[:30, :40] @ x @ np.sin(GAINS**9).T),
        ("product_convolution", lambda x: GAINS * blur(x)),
    ],
)
def test_the_other_structures_take_a_turned_image_too(structure, function):
    def turned(x):
        return function(x).T[::-1]

    model = adjfree.learn(turned, GRID, structure=structure, max_evals=120, rng=0)
    assert error_of(model, turned) < 1e-8


def instruments(x):
    return {"camera": blur(x)[::2].T, "stencil": stencil(GRID)(x), "wires": SPARSE @ x.ravel()}


def test_each_part_gets_the_structure_that_suits_it(tmp_path):
    counted = Counting(instruments)
    model = adjfree.learn(counted, GRID, rng=0)
    assert (model.structure, model.exact, model.evaluations) == ("stack", True, counted.calls)
    turned, *others = Part.from_parameters(model._parameters).parts
    assert [part.name for part in (*turned.parts, *others)] == ["convolution", "local", "sparse"]
    alone = (adjfree.learn(lambda x, k=k: instruments(x)[k], GRID, rng=0) for k in counted(TRUTH))
    assert model.evaluations < sum(each.evaluations for each in alone)
    assert error_of(model, lambda x: flat(instruments(x))) < 1e-14
    check_kept_and_refitted(model, instruments, tmp_path / "model", most=50)


def test_a_pde_solver_is_exact_when_it_is_turned_or_one_part():
    factors = splu(transport_matrix(GRID))

    def field(x):
        return factors.solve(x.ravel()).reshape(GRID).T

    for function in field, lambda x: (field(x), blur(x)[::2]):
        model = adjfree.learn(function, GRID, rng=0)
        assert model.exact
        assert model.evaluations <= 80
        assert error_of(model, lambda x, f=function: flat(f(x))) < 1e-11


def two_cameras(x):
    return blur(x), 1e-6 * signal.fftconvolve(x, KERNEL.T)[::2, ::2]


def test_a_solve_on_parts_in_other_units_is_resumed_from_its_journal(tmp_path):
    b = two_cameras(TRUTH)
    options = {"weights": (1.0, 1e6), "rtol": 1e-8, "rng": 0, "checkpoint": tmp_path / "run"}
    assert not adjfree.solve(two_cameras, b, GRID, max_evals=12, **options).converged
    result = adjfree.solve(two_cameras, b, GRID, max_evals=60, **options)
    assert (result.converged, result.model.structure) == (True, "stack")
    assert np.allclose(result.x, TRUTH, atol=1e-4)


DENSE = RNG.standard_normal((30, TRUTH.size)) / TRUTH.size**0.5


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (blur(x), 1e-13 * DENSE @ x.ravel()),
        lambda x: (blur(x), 1e-9 * (blur(x).ravel() + 1e-8 * DENSE.T @ (DENSE @ x.ravel()))),
        lambda x: blur(x).T + 1e-10 * (DENSE.T @ (DENSE @ x.ravel())).reshape(GRID[::-1]),
    ],
)
def test_a_faint_dense_part_is_never_called_exact(function):
    model = adjfree.learn(function, GRID, max_evals=150, rng=0)
    assert not model.exact
    assert model.error < 1e-8


def test_parts_without_structure_waste_under_fifty_evaluations():
    first, second = RNG.standard_normal((2, 400, 400))
    model = adjfree.learn(
        lambda x: ((first @ x.ravel()).reshape(20, 20), second @ x.ravel()), (20, 20), rng=0
    )
    assert (model.structure, model.exact) == ("dense", True)
    assert model.evaluations < 400 + 50


@pytest.mark.parametrize("seed", range(3))
def test_peeling_gives_up_early_on_rows_that_are_nearly_as_dear_as_a_pass(seed):
    matrix = sparse.vstack([scattered(1200, 700, 6), scattered(25, 700, 350)], format="csr")
    model = adjfree.learn(matrix.dot, 700, rng=seed)
    assert model.exact
    assert model.evaluations <= 700 + 60
