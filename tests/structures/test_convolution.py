from functools import partial

import numpy as np
import pylops
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, ndimage, signal
from skimage.transform import downscale_local_mean

from adjfree import InputError, Model, learn
from adjfree.structures.convolution import Convolution
from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.grid import EDGES, FilterLayout, StridedAxis
from adjfree.structures.convolution.power_sums import column_norms
from adjfree.structures.convolution.stencils import as_matrix
from adjfree.testing import check_structure
from tests.structures.literal import assert_is_the_matrix, matrix_of

RNG = np.random.default_rng(0)
SHAPE, LENGTH = (60, 53), (9001,)
KERNEL, WHOLE, MIXTURE = RNG.random((9, 6)), RNG.standard_normal((119, 105)), RNG.random((10, 3))
MASK, GAPS = RNG.random(SHAPE) < 0.4, RNG.random(LENGTH) < 0.3
HOLE = np.pad(np.zeros((30, 23), bool), 15, constant_values=True)
BAYER = np.arange(3) == (np.indices(SHAPE) % 2).sum(axis=0)[..., None]
PADDINGS = dict(zip(EDGES, ("constant", "wrap", "symmetric", "reflect", "edge"), strict=True))

blur = partial(ndimage.convolve, weights=KERNEL)
colour_blur = partial(ndimage.convolve, weights=KERNEL[..., None])
lowpass = partial(signal.lfilter, *signal.butter(3, 0.2))


def circular(x):
    return fft.ifft2(fft.fft2(x) * fft.fft2(WHOLE, SHAPE)).real


def learned(function, shape, dtype=float, **options):
    return learn(function, x0=np.zeros(shape, dtype), structure="convolution", rng=0, **options)


EXACT = {
    "full": (lambda x: signal.fftconvolve(x, KERNEL), SHAPE),
    "valid, strided": (lambda x: signal.fftconvolve(x, KERNEL, "valid")[1::3, ::2], SHAPE),
    "two kinds of edge": (lambda x: ndimage.gaussian_filter(x, 1, mode=["wrap", "nearest"]), SHAPE),
    "a corner": (lambda x: blur(x)[:20, 30:], SHAPE),
    "twice the domain": (lambda x: signal.fftconvolve(x, WHOLE, "same")[::2], SHAPE),
    "circular": (lambda x: circular(x)[::3, ::2], SHAPE),
    "circular, listed": (lambda x: circular(x)[MASK], SHAPE),
    "reversed": (lambda x: signal.correlate(KERNEL, x)[::2], SHAPE),
    "masked": (lambda x: blur(x) * MASK, SHAPE),
    "a hole in the middle": (lambda x: blur(x) * HOLE, SHAPE),
    "a derivative, listed": (lambda x: ndimage.gaussian_laplace(x, 1)[MASK], SHAPE),
    "colours, listed": (lambda x: colour_blur(x)[MASK], (*SHAPE, 3)),
    "colours in their own units": (lambda x: colour_blur(x * [1, 1e-9, 1e6]), (*SHAPE, 3)),
    "ten bands": (lambda x: colour_blur(x) @ MIXTURE, (*SHAPE, 10)),
    "channels first": (lambda x: np.tensordot(MIXTURE, np.diff(x), 1), (3, *SHAPE)),
    "mosaic": (lambda x: (colour_blur(x) * BAYER).sum(axis=-1), (*SHAPE, 3)),
    "frames": (lambda x: np.stack([blur(x, origin=at)[::3, ::3] for at in (-1, 0, 1)]), SHAPE),
    "binning": (lambda x: downscale_local_mean(x, 8), (96, 80)),
    "flat": (lambda x: blur(x.reshape(SHAPE)).ravel(), MASK.size),
    "flat, strided": (lambda x: blur(x.reshape(64, 48))[::2, ::2].ravel(), 64 * 48),
    "flat colours": (lambda x: colour_blur(x.reshape(*SHAPE, 3)).ravel(), BAYER.size),
    "cumsum": (np.cumsum, LENGTH),
    "cumsum of a blur": (lambda x: np.convolve(x, [1, 2, 4])[:-2].cumsum()[3::5], LENGTH),
    "cumsum along both axes": (lambda x: x.cumsum(0).cumsum(1), SHAPE),
    "cumsum, backwards and strided": (lambda x: np.cumsum(x[::-1])[::-10], LENGTH),
    "recursive, strided": (lambda x: lowpass(x)[::4], LENGTH),
    "recursive, listed": (lambda x: lowpass(x)[GAPS], LENGTH),
    "recursive, on many traces": (lowpass, (40, 500)),
    "resampling by 3/5": (lambda x: signal.resample_poly(x, 3, 5), LENGTH),
    "a late echo": (lambda x: x + np.pad(x, (6000, 0))[:-6000] / 2, LENGTH),
    "real to complex": (signal.hilbert, LENGTH),
    "tiny": (lambda x: 1e-200 * blur(x)[MASK], SHAPE),
}


@pytest.mark.parametrize(("function", "shape"), EXACT.values(), ids=EXACT)
def test_a_few_evaluations_give_an_exact_model(function, shape):
    model = learned(function, shape)
    assert model.exact
    assert model.evaluations <= 55
    x, y = np.random.default_rng(1).standard_normal(shape), RNG.standard_normal(model.shape[0])
    image = function(x).ravel()
    assert_allclose(model @ x.ravel(), image, rtol=0, atol=1e-11 * np.abs(image).max())
    assert np.vdot(model.H @ y, x) == pytest.approx(np.vdot(y, image), rel=1e-8, abs=0)


def test_an_operator_of_pylops_gets_its_own_adjoint_back():
    operator = pylops.signalprocessing.Convolve2D(SHAPE, KERNEL, offset=(2, 3))
    model, y = learn(operator, structure="convolution", rng=0), RNG.standard_normal(MASK.size)
    assert_allclose(model.H @ y, operator.H @ y, atol=1e-12)


@st.composite
def filters(draw):
    """`ndimage.convolve` with some edge, then a crop, a stride and maybe a mask."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    ndim = draw(st.integers(1, 2))
    shape = tuple(rng.integers(*((150, 400) if ndim == 1 else (26, 33)), ndim).tolist())
    dtype = np.dtype(draw(st.sampled_from("dfDF")))
    parts = rng.standard_normal((2, *rng.integers(1, min(shape) // 5, ndim)))
    kernel = (parts[0] + 1j * parts[1] if dtype.kind == "c" else parts[0]).astype(dtype)
    window = tuple(slice(rng.integers(3), None, rng.integers(1, 4)) for _ in shape)
    mask = rng.random(np.empty(shape)[window].shape) < draw(st.sampled_from([1, 0.8]))
    convolve = partial(ndimage.convolve, weights=kernel, mode=draw(st.sampled_from(EDGES)))
    return lambda x: convolve(x)[window] * mask, shape, dtype


@settings(max_examples=25)
@given(filters())
def test_a_random_filter_is_learned_as_its_matrix(case):
    model = learned(*case)
    assert model.exact
    assert_is_the_matrix(model, matrix_of(*case))


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.integers(1, 3), st.booleans())
def test_products_and_column_norms_are_those_of_a_literal_loop(seed, ndim, is_complex):
    rng, most = np.random.default_rng(seed), (40, 9, 5)[ndim - 1]
    sizes, samples, taps = rng.integers([[2], [1], [1]], most, (3, ndim)).tolist()
    axes = tuple(
        StridedAxis(
            size, count, int(rng.integers(1, 4)), int(rng.integers(-most, 3)), rng.choice(EDGES)
        )
        for size, count in zip(sizes, samples, strict=True)
    )
    kernel = rng.standard_normal((2, 2, *taps)) * (1 + 2j if is_complex else 1)
    model = Filter(FilterLayout((2, *sizes), tuple(range(1, ndim + 1)), axes, 2), kernel)

    columns = np.arange(np.prod(sizes)).reshape(sizes) + 1  # 0 stands for a zero outside
    matrix = np.zeros((2, *samples, 2, columns.size + 1), kernel.dtype)
    for at, axis in enumerate(axes):
        widths = [(4 * most * (other == at),) * 2 for other in range(ndim)]
        columns = np.pad(columns, widths, PADDINGS[axis.edge])
    for row in np.ndindex(*samples):
        for tap in np.ndindex(*taps):
            steps = zip(axes, row, tap, strict=True)
            place = tuple(4 * most + axis.start + axis.stride * i + s for axis, i, s in steps)
            matrix[:, *row, :, columns[place]] += kernel[:, :, *tap]
    matrix = matrix[..., 1:].reshape(model.shape)

    y, x = map(rng.standard_normal, model.shape)
    assert_allclose(model.matvec(x), matrix @ x, atol=1e-11)
    assert_allclose(model.rmatvec(y), matrix.conj().T @ y, atol=1e-11)
    if (entries := as_matrix(model, 10**9)) is not None:
        assert_allclose(entries.toarray(), matrix, atol=1e-13)
    if (norms := column_norms(model)) is not None:
        assert_allclose(norms, np.linalg.norm(matrix, axis=0), rtol=1e-6)


def test_a_column_that_only_a_faint_tap_sees_is_not_taken_for_zero():
    model = learned(lambda x: np.convolve(x, [1e-10, *range(1, 20)], "valid"), 500)
    assert model.column_norms[-1] == pytest.approx(1e-10, rel=1e-3)


def test_a_stencil_is_held_as_a_sparse_matrix():
    matrix = learned(ndimage.laplace, (20, 21)).matrix
    assert matrix.has_canonical_format
    assert_allclose(matrix.toarray(), matrix_of(ndimage.laplace, (20, 21)))


def test_unknown_edges_leave_a_model_that_is_right_in_the_interior():
    smooth = partial(signal.savgol_filter, window_length=21, polyorder=3)
    model, x = learned(smooth, LENGTH), RNG.standard_normal(LENGTH)
    assert not model.exact
    assert_allclose((model @ x)[10:-10], smooth(x)[10:-10], atol=1e-12)


@pytest.mark.parametrize("size", [1, 1e-9])
def test_a_stray_entry_is_noticed(size):
    def almost(x):
        image = blur(x)
        image[3, 40] += size * x[50, 2]
        return image

    assert not learned(almost, SHAPE).exact


@pytest.mark.parametrize(
    ("function", "shape"),
    [
        (lambda x: ndimage.rotate(x, 20, order=1), SHAPE),
        (lambda x: blur(x) * WHOLE[:60, :53], SHAPE),
        (lambda x: fft.fft2(x)[MASK], SHAPE),
        (lambda x: WHOLE[:50] @ x, 105),
    ],
)
def test_other_operators_are_refused_for_a_few_evaluations(function, shape):
    with pytest.raises(InputError, match="convolution: A is not of this kind"):
        learned(function, shape, max_evals=12)


def test_a_saved_model_has_the_same_products(tmp_path):
    model, x = learned(*EXACT["colours, listed"]), RNG.standard_normal(BAYER.size)
    model.save(tmp_path / "model.npz")
    assert_allclose(Model.load(tmp_path / "model.npz") @ x, model @ x, rtol=0, atol=0)


def test_it_keeps_the_contract_of_structures():
    check_structure(Convolution())
