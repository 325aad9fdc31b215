"""Gains around a convolution, and blurs that vary, are learned from a few dozen evaluations."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import fft, ndimage, signal
from scipy.sparse.linalg import LinearOperator, lsqr

import adjfree
from adjfree.api.learning import open_box
from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.grid import EDGES, FilterLayout, StridedAxis
from adjfree.structures.product_convolution import ProductConvolution
from adjfree.testing import check_structure
from tests.learning.operators import Counting, error_of

RNG = np.random.default_rng(0)
SHAPE = 61, 70
KERNELS = RNG.uniform(0.2, 1, (3, 11, 11)) * np.outer(np.hanning(13), np.hanning(13))[1:-1, 1:-1]
STREAKS = [
    np.outer(signal.windows.gaussian(11, tall), signal.windows.gaussian(11, wide))
    for tall, wide in ((0.7, 3), (3, 0.7), (1.5, 1.5))
]


def radii(shape):
    """Squared, from a point near the middle."""
    return sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 0.8, size) for size in shape)))


def vignetting(shape):
    return np.exp(-0.6 * radii(shape))


def rough(shape):
    return np.random.default_rng(1).uniform(0.5, 1.5, shape)


def dead(shape):
    return rough(shape) * (np.random.default_rng(2).random(shape) > 0.2)


def signs(shape):
    return np.sign(rough(shape) - 1)


def phases(shape):
    return np.exp(2j * np.pi * rough(shape))


def camera(before, after, kernel=KERNELS[0], stride=2, mode="constant"):
    def forward(x):
        blurred = ndimage.convolve((before(x.shape) * x).astype(x.dtype), kernel, mode=mode)
        sampled = blurred[(slice(None, None, stride),) * x.ndim]
        return (after(sampled.shape) * sampled).astype(x.dtype)

    return forward


def blended(side):
    rows, columns = np.indices(SHAPE) / 70
    weights = np.sin(2 * rows) ** 2, np.cos(2 * rows) ** 2 * columns, np.exp(-2 * columns)

    def term(x, weight, kernel):
        if side == "before":
            return signal.fftconvolve(weight * x, kernel, "same")
        return weight * signal.fftconvolve(x, kernel, "same")

    return lambda x: sum(term(x, *each) for each in zip(weights, STREAKS, strict=True))[::2, ::2]


def hologram(beam, after=np.ones):
    transfer = np.exp(-25j * np.add.outer(*(fft.fftfreq(size) ** 2 for size in SHAPE)))
    return lambda x: after((45, 50)) * fft.ifft2(transfer * fft.fft2(beam * x))[8:-8, 10:-10]


def learn(function, shape=SHAPE, dtype="d", **options):
    return adjfree.learn(function, x0=np.zeros(shape, dtype), rng=0, **options)


def models(function, shape=SHAPE, dtype="d", **options):
    """The error of each model in turn, by a vector of this test's own, and its cost."""
    box = open_box(function, None, np.zeros(shape, dtype), rng=0, **options)
    vector = np.random.default_rng(3).standard_normal(shape).astype(dtype)
    image = function(vector).ravel().astype(complex)
    assert ProductConvolution().forecast(box) is not None
    for fit in ProductConvolution().learn(box):
        model = ProductConvolution().operator(fit.parameters, box.x_shape, box.b_shape)
        assert model.dtype == dtype
        yield np.linalg.norm(model @ vector.ravel() - image) / np.linalg.norm(image), box.spent


def noisy(function, truth):
    exact = function(truth)
    noise = np.random.default_rng(4).standard_normal(exact.shape)
    noise *= 0.01 * np.linalg.norm(exact) / np.linalg.norm(noise)
    return exact + noise, np.linalg.norm(noise)


CAMERA = camera(vignetting, rough)
TRUTH = ndimage.gaussian_filter(RNG.standard_normal(SHAPE), 3).clip(0)
# Name -> the operator, and the shape and the type of x.
FAMILY = {
    "vignetting and a flat field": (CAMERA, SHAPE, "d"),
    "single precision": (CAMERA, SHAPE, "f"),
    "tiny units": (lambda x: 1e-25 * CAMERA(x), SHAPE, "f"),
    "a flat b": (lambda x: CAMERA(x).ravel(), SHAPE, "d"),
    "dead pixels, stride 3": (camera(vignetting, dead, stride=3, mode="reflect"), SHAPE, "d"),
    "periodic edges": (camera(vignetting, rough, mode="wrap"), SHAPE, "d"),
    "rough on both sides": (camera(rough, rough), SHAPE, "d"),
    "a mask on x": (camera(dead, rough, stride=1), SHAPE, "d"),
    "signs on x": (camera(signs, np.ones), SHAPE, "d"),
    "signs on b": (camera(vignetting, signs), SHAPE, "d"),
    "a signal": (camera(vignetting, rough, KERNELS[0].ravel(), 5, "nearest"), (3001,), "d"),
    "a volume": (camera(vignetting, rough, KERNELS[:, 3:8, 3:8]), (17, 20, 21), "d"),
    "blended after the blurs": (blended("after"), SHAPE, "d"),
    "blended before the blurs": (blended("before"), SHAPE, "d"),
    "a curved beam": (hologram(np.exp((-1 + 4j) * radii(SHAPE))), SHAPE, "D"),
    "a diffuser on x": (hologram(phases(SHAPE)), SHAPE, "D"),
    "a diffuser on b": (hologram(vignetting(SHAPE), phases), SHAPE, "D"),
}


@pytest.mark.parametrize("name", FAMILY)
def test_a_guide_comes_first_and_then_a_model_for_penalties(name):
    found = models(*FAMILY[name])
    error, spent = next(found)
    assert error < 0.3
    assert spent < 40
    if error > 0.01:
        error, spent = next(found)
    assert error < 0.01
    assert spent < 70


@pytest.mark.parametrize("function", [CAMERA, blended("after")])
def test_the_contract_holds_and_a_model_becomes_exact(function):
    check_structure(ProductConvolution(), function, SHAPE)


@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize(
    ("size", "taps", "stride"), [(30, 7, 1), (31, 8, 3), (20, 2, 4), (9000, 9, 2)]
)
def test_correlating_is_the_adjoint_of_filtering_with_respect_to_the_kernel(
    edge, size, taps, stride
):
    def draw(*shape):
        return RNG.standard_normal((*shape, 2)).view(complex)[..., 0]

    axes = StridedAxis(size, size // stride, stride, -3, edge), StridedAxis(6, 5, 1, -1)
    model = Filter(FilterLayout((size, 6), (0, 1), axes, 2), draw(2, 1, taps, 3))
    x, y = draw(model.shape[1]), draw(model.shape[0])
    correlation = model.correlate([(model.from_x(x), model.from_image(y))])
    assert np.vdot(correlation, model.kernel) == pytest.approx(np.vdot(y, model.matvec(x)))


def test_a_noisy_solve_is_as_good_as_cgls_with_the_true_transpose():
    shape, kernel = (96, 96), np.kron(KERNELS[1], np.ones((2, 2)))[1:, 1:]
    function = Counting(camera(vignetting, rough, kernel))
    truth = ndimage.gaussian_filter(np.random.default_rng(5).standard_normal(shape), 3)
    b, level = noisy(function, truth)

    def transpose(y):
        spread = np.zeros(shape)
        spread[::2, ::2] = rough(b.shape) * y.reshape(b.shape)
        return (vignetting(shape) * ndimage.correlate(spread, kernel, mode="constant")).ravel()

    result = adjfree.solve(function, b, shape, noise_level=level, rng=0)
    assert (result.status, result.model.structure) == ("discrepancy", "product_convolution")
    assert function.calls - 1 == result.evaluations <= 70
    operator = LinearOperator((b.size, truth.size), lambda x: function(x.reshape(shape)), transpose)
    reference = lsqr(operator, b.ravel(), atol=0, btol=level / np.linalg.norm(b))[0]
    assert np.linalg.norm(result.x - truth) < 1.1 * np.linalg.norm(reference - truth.ravel())


def test_bounds_and_a_penalty_give_the_answer_of_the_true_matrix():
    function = blended("before")
    b, _ = noisy(function, TRUTH)
    options = {"bounds": (0, None), "penalty": "smooth", "strength": 10.0, "rng": 0}
    result = adjfree.solve(function, b, SHAPE, max_evals=100, **options)
    assert result.model.structure == "product_convolution"
    exact = learn(function, structure="local")
    reference = adjfree.solve(function, b, SHAPE, model=exact, **options)
    assert np.linalg.norm(result.x - reference.x) < 0.01 * np.linalg.norm(reference.x)


def test_a_faint_dense_part_is_never_called_exact():
    left, right = RNG.standard_normal((31, 35)), RNG.standard_normal(SHAPE)

    def function(x):
        return CAMERA(x) + 1e-9 * left * np.sum(right * x)

    model = learn(function, structure="product_convolution")
    assert not model.exact
    assert model.error < 1e-6


@pytest.mark.parametrize(
    "function",
    [
        lambda x: ndimage.gaussian_filter(ndimage.rotate(x, 40, reshape=False), 1.5),
        fft.dctn,
        lambda x: x + 0.2 * fft.dctn(signs(SHAPE) * fft.dctn(x, norm="ortho"), norm="ortho"),
        lambda x: fft.dctn(signs(SHAPE) * fft.dctn(x)),
    ],
)
def test_other_operators_are_refused_after_three_evaluations_at_most(function):
    box = open_box(function, SHAPE, None, rng=0)
    _ = box.sample
    assert ProductConvolution().forecast(box) is None
    assert box.spent <= 1 + 3


@pytest.mark.parametrize("function", [CAMERA, blended("after")])
def test_a_saved_model_has_the_same_products(function, tmp_path):
    model = learn(function, structure="product_convolution", max_evals=25)
    model.save(tmp_path / "model")
    loaded, y = adjfree.Model.load(tmp_path / "model"), RNG.standard_normal(model.shape[0])
    assert np.array_equal(loaded.H @ y, model.H @ y)
    assert error_of(loaded, function) < 1e-3


def test_a_resumed_learning_repeats_no_probe(tmp_path):
    options = {"structure": "product_convolution", "checkpoint": tmp_path / "journal", "dtype": "f"}
    first, second = Counting(camera(rough, rough)), Counting(camera(rough, rough))
    learn(first, **options)
    assert learn(second, **options).exact
    assert second.calls <= first.calls - 10


@pytest.mark.parametrize(
    ("function", "memory"), [(camera(rough, rough), 2_500_000), (blended("before"), 5_000_000)]
)
def test_the_fit_keeps_to_the_memory(function, memory):
    next(models(function))  # SciPy's imports are no part of it
    tracemalloc.start()
    _, (error, _) = itertools.islice(models(function, memory=memory), 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error < 0.01
    assert peak < memory


def test_too_little_memory_is_named():
    with pytest.raises(adjfree.InputError, match=r"product_convolution: needs .* of memory"):
        learn(CAMERA, structure="product_convolution", memory=600_000)


def test_zeros_in_both_gains_leave_the_model_exact():
    model = learn(camera(dead, dead, stride=1), dtype="f", structure="product_convolution")
    assert model.exact
    assert np.array_equal(model.column_norms == 0, dead(SHAPE).ravel() == 0)


@pytest.mark.parametrize("name", ["vignetting and a flat field", "blended after the blurs"])
def test_a_refit_follows_new_gains_without_a_search(name):
    function = FAMILY[name][0]
    model = learn(function, structure="product_convolution", max_evals=22)
    changed = Counting(lambda x: dead((31, 35)) * function(vignetting(SHAPE) ** 0.3 * x))
    newer = model.refit(changed, rng=0)
    assert changed.calls < 45
    assert newer.structure == "product_convolution"
    assert error_of(newer, changed) < 1e-2


def test_a_refit_to_another_pattern_learns_anew():
    model = learn(CAMERA, structure="product_convolution", max_evals=22)
    assert model.refit(lambda x: np.roll(x, 20, 0)[::2, ::2], rng=0).exact
