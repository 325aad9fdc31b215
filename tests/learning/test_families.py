"""Each structure learns its family from few evaluations, whatever the shape and the type."""

import numpy as np
import pytest
from scipy import fft, ndimage, signal
from skimage import transform

import adjfree
from adjfree.structures.dense import Dense
from adjfree.structures.fourier import Fourier
from adjfree.structures.local import Local
from adjfree.structures.sparse import Sparse
from adjfree.testing import check_structure
from tests.learning.operators import Counting, error_of, scattered, stencil

RNG = np.random.default_rng(0)
SHAPE = 61, 67
GAIN = RNG.uniform(0.5, 1.5, SHAPE)
UNITS = 10 ** RNG.uniform(-6, 6, SHAPE)
MASK = RNG.random(SHAPE) < 0.3
KERNEL = RNG.random((5, 5))
TEN = scattered(3000, 4000, 10)
STENCIL = stencil(SHAPE)


def turn(x, order=1, axes=(0, 1)):
    return ndimage.rotate(x, 23, axes, order=order)


def blur_by_fft(x):
    return signal.fftconvolve(GAIN.astype(x.dtype) * x, KERNEL.astype(x.dtype), "same")


# Name -> the operator, the shape and type of x, the structure, and the most evaluations.
FAMILIES = {
    "warp": (turn, SHAPE, "d", "local", 50),
    "warp, single": (turn, SHAPE, "f", "local", 50),
    "warp, complex": (turn, SHAPE, "D", "local", 50),
    "warp, channels last": (turn, (*SHAPE, 3), "d", "local", 55),
    "warp, channels first": (lambda x: turn(x, axes=(1, 2)), (3, *SHAPE), "d", "local", 55),
    "band": (stencil((5003,), 3), (5003,), "d", "local", 60),
    "stencil that wraps": (STENCIL, SHAPE, "d", "local", 70),
    "stencil in 3-D": (stencil((17, 19, 21)), (17, 19, 21), "d", "local", 130),
    "stencil, crop and stride": (lambda x: STENCIL(x)[9:50:2, 5::3], SHAPE, "d", "local", 70),
    "stencil, mask": (lambda x: STENCIL(x)[MASK], SHAPE, "d", "local", 70),
    "stencil, mixed units": (lambda x: UNITS * STENCIL(x / UNITS), SHAPE, "d", "local", 110),
    "stencil, tiny": (lambda x: 1e-200 * STENCIL(x), SHAPE, "d", "local", 70),
    "rounding of an FFT": (lambda x: GAIN * blur_by_fft(x), SHAPE, "d", "local", 90),
    "rounding of an FFT, single": (lambda x: turn(blur_by_fft(x), 0), SHAPE, "f", "local", 90),
    "rounding of an FFT, crop": (lambda x: blur_by_fft(x)[9:40, 20:], SHAPE, "d", "local", 90),
    "flat stencil": (lambda x: STENCIL(x.reshape(SHAPE)), (61 * 67,), "d", "local", 70),
    "flat warp": (lambda x: turn(x.reshape(60, 60)), (3600,), "d", "local", 50),
    "scattered": (TEN.dot, (4000,), "d", "sparse", 130),
    "scattered, single": (TEN.astype("f").dot, (4000,), "f", "sparse", 250),
    "scattered, complex": (((1 + 2j) * TEN).dot, (4000,), "D", "sparse", 130),
    "scattered, mixed units": (
        lambda x: TEN @ (x * UNITS.flat[:4000] ** 0.5), (4000,), "d", "sparse", 330,
    ),
    "scattered, equal entries": ((TEN != 0).astype("d").dot, (4000,), "d", "sparse", 130),
    "scattered, rounding of an FFT": (
        lambda x: fft.ifft(fft.fft(TEN @ x)).real, (4000,), "d", "sparse", 200,
    ),
    "masked FFT": (lambda x: fft.fft2(x)[MASK], SHAPE, "D", "fourier", 30),
    "masked FFT, real x": (lambda x: fft.fft2(x)[MASK], SHAPE, "d", "fourier", 35),
    "masked FFT, single": (lambda x: fft.fft2(x)[MASK], SHAPE, "F", "fourier", 30),
    "masked FFT, shifted": (
        lambda x: MASK * fft.fftshift(fft.fft2(fft.ifftshift(x))), SHAPE, "D", "fourier", 30,
    ),
    "masked FFT, as pairs": (lambda x: fft.fft2(x)[MASK].view(float), SHAPE, "d", "fourier", 40),
    "masked FFT, stack": (lambda x: fft.fft2(x)[:, MASK], (10, *SHAPE), "D", "fourier", 35),
    "masked FFT, flat": (lambda x: fft.fft2(x.reshape(40, 40))[::3], (1600,), "D", "fourier", 35),
    "real FFT": (lambda x: fft.rfft2(x)[::2], SHAPE, "d", "fourier", 40),
}  # fmt: skip


@pytest.mark.parametrize("name", FAMILIES)
def test_an_operator_is_learned_exactly_from_few_evaluations(name):
    function, shape, dtype, structure, most = FAMILIES[name]
    counted = Counting(function)
    model = adjfree.learn(counted, x0=np.zeros(shape, dtype), rng=0)
    assert (model.structure, model.exact) == (structure, True)
    assert model.evaluations == counted.calls <= most

    tolerance = 50 * float(np.finfo(dtype).eps)
    x = RNG.standard_normal(shape).astype(dtype)
    y = np.ravel(function(x))
    assert np.abs(model @ x.ravel() - y).max() <= tolerance * np.abs(y).max()
    y = y / np.abs(y).max()
    assert np.vdot(model.H @ y, x) == pytest.approx(np.vdot(y, function(x)), rel=100 * tolerance)


def test_entries_that_never_end_are_refined_in_steps():
    def spline(x):
        return turn(x, order=3)

    rough, finer = (adjfree.learn(spline, (90, 90), max_evals=n, rng=0) for n in (160, 400))
    assert (rough.exact, finer.exact) == (False, False)
    assert finer.error < rough.error / 5 < 0.01
    assert error_of(finer, spline) == pytest.approx(finer.error, rel=0.3)


def test_radon_takes_a_fraction_of_a_pass():
    def radon(x):
        return transform.radon(x, [0, 31, 45, 90, 117, 160], circle=False, preserve_range=True)

    model = adjfree.learn(radon, (48, 48), rng=0)
    assert (model.structure, model.exact) == ("sparse", True)
    assert model.evaluations < 48**2 / 3
    assert error_of(model, radon) < 1e-14


def test_a_pass_drops_the_zeros_that_would_not_fit():
    model = adjfree.learn(TEN[:, :900].dot, 900, structure="dense", memory="2MB", rng=0)
    assert (model.matrix != TEN[:, :900]).nnz == 0


@pytest.mark.parametrize("structure", [Local(), Sparse(), Fourier(), Dense()], ids=repr)
def test_a_built_in_structure_keeps_the_contract(structure):
    check_structure(structure)
