"""Refitting a model on its pattern, and learning from imprecise evaluations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal, sparse

import adjfree
from adjfree import InputError, Model
from adjfree.structures.entries import HeldAsEntries, pack
from tests.learning.operators import Counting, error_of, scattered, stencil

D, GRID = 900, (40, 44)


def renewed(matrix, seed=1):
    values = np.random.default_rng(seed).uniform(0.1, 2, matrix.nnz).astype(matrix.dtype)
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def refitted(first, second, shape, **options):
    counted = Counting(second)
    model = adjfree.learn(first, shape, rng=0, **options).refit(counted, rng=1)
    assert model.evaluations == counted.calls
    return model


@pytest.mark.parametrize("dtype", [float, np.float32, complex])
@pytest.mark.parametrize(("m", "entries"), [(D, 8), (300, 3)])
def test_a_scattered_pattern_takes_its_longest_row_and_twelve(m, entries, dtype):
    first = renewed(scattered(m, D, entries).astype(dtype), seed=2)
    second = renewed(first) * (1 + 2j if dtype is complex else 1)
    model = refitted(first.dot, second.dot, D, x0=np.zeros(D, dtype))
    assert (model.exact, model.dtype) == (True, dtype)
    assert model.evaluations <= entries + 12
    assert abs(model.matrix - second).max() <= 200 * np.finfo(dtype).eps


@pytest.mark.parametrize("change", ["units", "faint column", "vanished columns"])
def test_columns_of_any_size_cost_no_more(change):
    first, scales = scattered(D, D, 6), np.ones(D)
    if change == "units":
        first = (first @ sparse.diags_array(units := np.logspace(-4, 4, D))).tocsr()
        scales = units
    else:
        scales[:5] = 1e-5 if change == "faint column" else 0
    second = renewed(first) @ sparse.diags_array(scales)
    model = refitted(first.dot, second.dot, D)
    assert model.exact
    assert model.evaluations <= 6 + 12
    assert np.allclose(model.column_norms, sparse.linalg.norm(second, axis=0), rtol=1e-9, atol=0)


def test_a_stencil_is_read_by_colours_and_keeps_entries_that_vanish_for_a_while():
    def laplacian(gain):
        rates = np.random.default_rng(0).uniform(1, 2, GRID)
        return lambda x: x + gain * rates * ndimage.laplace(x, mode="constant")

    diagonal = refitted(laplacian(1), laplacian(0), GRID)
    model = diagonal.refit(laplacian(2), rng=0)
    assert (model.exact, model.evaluations) == (True, 5 + 6)
    assert error_of(model, laplacian(2)) < 1e-15


CONVOLUTIONS = {
    "full": signal.fftconvolve,
    "strided": lambda x, k: ndimage.convolve(x, k)[::2, ::2],
    "cropped": lambda x, k: ndimage.convolve(x, k, mode="constant")[5:25, 8:30],
    "wrapped and flipped": lambda x, k: ndimage.convolve(x, k, mode="wrap")[::-1],
    "summed": lambda x, k: k[0, 0] * x.cumsum(axis=0),
}


@pytest.mark.parametrize("width", [3, 7])
@pytest.mark.parametrize("name", CONVOLUTIONS)
def test_a_convolution_takes_twelve_also_from_a_file(name, width, tmp_path):
    old, new = np.random.default_rng(0).standard_normal((2, width, width))
    first, second = (lambda x, k=k: CONVOLUTIONS[name](x, k) for k in (old, new))
    adjfree.learn(first, GRID, structure="convolution", rng=0).save(tmp_path / "model")
    model = Model.load(tmp_path / "model").refit(second, rng=0)
    assert (model.structure, model.exact) == ("convolution", True)
    assert model.evaluations <= 12
    assert error_of(model, second) < 1e-13


@pytest.mark.parametrize("edge", ["constant", "reflect", "wrap"])
def test_a_wide_kernel_behind_a_long_stride_takes_twelve_too(edge):
    kernels = np.random.default_rng(0).standard_normal((2, 19, 19))
    first, second = (lambda x, k=k: ndimage.convolve(x, k, mode=edge)[::4, ::4] for k in kernels)
    model = adjfree.learn(first, (64, 72), structure="convolution", rng=0).refit(second, rng=0)
    assert model.evaluations <= 12
    assert error_of(model, second) < 1e-13


LEFT, RIGHT = np.random.default_rng(0).standard_normal((2, 16, 16))
SQUARE = np.random.default_rng(0).standard_normal((256, 256))


@pytest.mark.parametrize(
    ("structure", "function"),
    [
        ("separable", lambda x: LEFT @ x @ RIGHT),
        ("fourier", lambda x: np.fft.fft2(x)[::2]),
        ("symmetric", lambda x: (SQUARE + SQUARE.T) @ x.ravel()),
        ("dense", lambda x: SQUARE @ x.ravel()),
    ],
)
def test_the_other_structures_skip_the_search(structure, function):
    earlier = adjfree.learn(function, (16, 16), structure=structure, rng=0)
    model = earlier.refit(lambda x: 3 * function(x), rng=0)
    assert (model.structure, model.exact) == (structure, True)
    assert model.evaluations <= earlier.evaluations
    assert error_of(model, lambda x: 3 * function(x)) < 1e-13


def blur(x):
    return ndimage.uniform_filter(x, 5)


def with_a_far_entry(x):
    image = stencil((30, 30))(x)
    image[3, 4] += 1e-6 * x[20, 20]
    return image


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (stencil((30, 30)), with_a_far_entry),
        (stencil((30, 30)), stencil((30, 30), reach=2)),
        (stencil((30, 30)), lambda x: blur(x)[::2]),
        (blur, stencil((30, 30))),
        (blur, lambda x: ndimage.uniform_filter(x, 5, mode="wrap")),
        (lambda x: scattered(D, D, 4) @ x.ravel(), lambda x: scattered(D, D, 4, 1) @ x.ravel()),
    ],
)
def test_another_pattern_is_noticed(first, second):
    model = refitted(first, second, (30, 30))
    assert model.exact
    assert model.evaluations < D / 3
    assert error_of(model, second) < 1e-13


@pytest.mark.parametrize("size", [1e-3, 1e-10])
def test_a_faint_dense_part_leaves_a_good_model_that_is_not_called_exact(size):
    matrix, dense = scattered(D, D, 4), np.random.default_rng(0).standard_normal((D, D)) / D**0.5
    earlier = adjfree.learn(matrix.dot, D, rng=0)
    model = earlier.refit(lambda x: matrix @ x + size * dense @ x, max_evals=20, rng=0)
    assert not model.exact
    assert model.error < 2 * size


def test_a_refit_keeps_to_its_budget_and_leaves_the_earlier_model():
    earlier, counted = adjfree.learn(stencil(GRID), GRID, rng=0), Counting(stencil(GRID, seed=1))
    with pytest.raises(InputError, match="within max_evals"):
        earlier.refit(counted, max_evals=9)
    assert counted.calls <= 9
    assert earlier.refit(counted, max_evals=21).exact
    assert error_of(earlier, stencil(GRID)) < 1e-15


def test_a_function_that_insists_on_complex_vectors_gets_them(tmp_path):
    def function(x):
        assert x.dtype == complex
        return np.arange(1, D) * np.diff(x)

    adjfree.learn(function, x0=np.zeros(D, complex), rng=0).save(tmp_path / "model")
    assert Model.load(tmp_path / "model").refit(function).exact


@pytest.mark.parametrize("size", [20, D])
def test_unknowns_in_a_dict_stay_one(size):
    def function(x, gain=1):
        return gain * np.arange(1, size) * np.diff(x["u"]) + x["v"][1:]

    x0 = {"u": np.zeros(size), "v": np.zeros(size)}
    result = adjfree.solve(function, np.ones(size - 1), x0=x0, rng=0)
    model = result.model.refit(lambda x: function(x, gain=2), rng=0)
    assert model.exact
    assert np.allclose(model @ np.arange(2.0 * size), 3 * np.arange(1, size) + size)


def differences(function, shape, precision):
    """Of the function at a point where it is large, so that all rows have the same noise."""
    start = np.random.default_rng(0).standard_normal(shape)

    def quotient(v):
        step = 1e-15 / precision / abs(v).max()
        return ((function(start + step * v) + 1) - (function(start) + 1)) / step

    return quotient


GAINS = sparse.diags_array(np.logspace(-3, 0, D))


@pytest.mark.parametrize("precision", [1e-8, 1e-5])
@pytest.mark.parametrize(
    ("function", "shape", "most"),
    [
        ((GAINS @ scattered(D, D, 5)).dot, D, 200),
        (stencil(GRID), GRID, 250),
        (lambda x: signal.fftconvolve(x, LEFT[:7, :7], "same"), GRID, 20),
    ],
)
def test_a_stated_precision_is_neither_chased_nor_tripped_over(function, shape, most, precision):
    noisy = differences(function, shape, precision)
    model = adjfree.learn(noisy, shape, precision=precision, max_evals=2000, rng=0)
    again = model.refit(noisy, rng=0)
    assert (model.exact, again.exact, again.precision) == (False, False, precision)
    assert model.evaluations <= most
    assert again.evaluations <= 20
    assert max(error_of(model, function), error_of(again, function)) <= 1000 * precision


@pytest.mark.parametrize("precision", [-1, 0.1, "high", np.nan])
def test_a_bad_precision_is_named(precision):
    with pytest.raises(InputError, match="precision"):
        adjfree.learn(np.diff, D, precision=precision)


def test_a_good_guide_is_kept_when_its_refinement_fails(monkeypatch):
    faint = 1e-4 * np.random.default_rng(0).standard_normal((D, D)) / D**0.5

    @dataclass(frozen=True)
    class Identity(HeldAsEntries):
        def forecast(self, box):
            return adjfree.Forecast(1, 0)

        def learn(self, box):
            yield adjfree.Fit(pack(sparse.eye_array(D, format="csr")), adjfree.Forecast(1, 0))

    monkeypatch.setattr("adjfree.learning.search.names_to_test", lambda: ["identity"])
    create = adjfree.registry.create
    monkeypatch.setattr(
        "adjfree.registry.create",
        lambda kind, name: Identity() if name == "identity" else create(kind, name),
    )
    model = adjfree.learn(lambda x: x + faint @ x, D, rng=0)
    assert model.error < 2e-4
    assert model.evaluations < D / 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["sparse_inverse", "product_convolution"])
def test_a_pattern_that_does_not_fit_is_no_failure(name):
    model = Model.load(Path(__file__).parent / "models" / f"v1-{name}.npz")
    newer = model.refit(lambda x: 0 * x[: model.shape[0]], rng=0)
    assert newer.exact
    assert not (newer @ np.ones(model.shape[1])).any()
