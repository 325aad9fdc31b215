"""The saved models, learning journals and interrupted runs that are pinned from 040dc2a on."""

import numpy as np
from scipy import ndimage, sparse

import adjfree
from tests.released.cases import DENSE, ENOUGH, Cut, M, interrupt

N = 400
_rng = np.random.default_rng(40)
_KERNEL = _rng.integers(1, 9, (3, 5)).astype(float)
_LEFT, _RIGHT = _rng.integers(-9, 10, (2, 15, 20)).astype(float)
_MASK = _rng.integers(0, 3, (20, 20)) > 0
_MIXING = _rng.integers(1, 9, (3, 3)).astype(float)
BANDED = sum(np.eye(N, k=k) * (_rng.integers(1, 4, N) + 9 * (k == 0)) for k in (-1, 0, 1))
SCATTERED = sparse.csr_array(
    (_rng.integers(1, 9, 3 * N).astype(float), (np.arange(3 * N) // 3, _rng.integers(0, N, 3 * N))),
    shape=(N, N),
)
# Its faint dense part keeps a model inexact, so a run on that model takes several corrections.
NEARLY_BANDED = BANDED + _rng.integers(-1, 2, (N, N)) / 2**12
DATA = np.repeat(_rng.integers(-40, 80, 20), 20) + _rng.integers(-9, 10, N).astype(float)
WEIGHTS = _rng.integers(0, 4, N).astype(float)


def _blur(mode):
    return lambda x: ndimage.convolve(x, _KERNEL, mode=mode)


def _colour_blur(x):
    return ndimage.convolve(x, _KERNEL[..., None], mode="wrap") @ _MIXING


def gains(x):
    return np.arange(1, N + 1) * x[::-1]


# Each is a function and an x that it takes. The name begins with that of the structure.
MODELS = {
    "convolution-zeros": (_blur("constant"), np.zeros((20, 20))),
    "convolution-reflect": (_blur("reflect"), np.zeros((20, 20))),
    "convolution-strided": (lambda x: _blur("wrap")(x)[::2, ::-2], np.zeros((24, 24))),
    "convolution-masked": (lambda x: _blur("nearest")(x)[_MASK], np.zeros((20, 20))),
    "convolution-channels": (_colour_blur, np.zeros((16, 16, 3))),
    "convolution-single": (_blur("mirror"), np.zeros((20, 20), np.float32)),
    "local": (BANDED.__matmul__, np.zeros(N)),
    "sparse": (SCATTERED.__matmul__, np.zeros(N)),
    "sparse-complex": (((1 + 2j) * SCATTERED).__matmul__, np.zeros(N, complex)),
    "fourier": (lambda x: np.fft.fft2(x)[_MASK], np.zeros((20, 20), complex)),
    "fourier-real": (lambda x: np.fft.fft2(x)[_MASK], np.zeros((20, 20))),
    "separable": (lambda x: _LEFT @ x @ _RIGHT.T, np.zeros((20, 20))),
    "dense": (DENSE[:20, :12].__matmul__, np.zeros(12)),
    "dense-banded": (BANDED.__matmul__, np.zeros(N)),
    "lab_gains": (gains, np.zeros(N)),
}


def facts(model):
    found = {name: getattr(model, name) for name in ("structure", "error", "exact", "evaluations")}
    shapes = {"x_shape": list(model.x_shape), "b_shape": list(model.b_shape)}
    return found | shapes | {"dtype": model.dtype.name}


# The matrix, the structure that is asked for, and the evaluation at which Ctrl-C is pressed.
JOURNALS = {
    "auto": (SCATTERED, "auto", 45),
    "sparse": (SCATTERED, "sparse", 35),
    "dense": (DENSE, "dense", 30),
}


def learn(spy, structure, **options):
    return adjfree.learn(spy, spy.matrix.shape[1], structure=structure, rng=0, **options)


def _on_a_model(at=None, matrix=BANDED, structure="local", **options):
    """Cut at an evaluation, or else after the first step of the optimiser."""
    first = {} if at else {"callback": interrupt}
    return Cut("learn", matrix, at, {"structure": structure, **options}, first, b=DATA)


_REGULAR = SCATTERED + 30 * sparse.eye_array(N)
CUTS = {
    "learning": _on_a_model(45, _REGULAR, "sparse"),
    "learning-for-tv": _on_a_model(45, _REGULAR, "sparse", penalty="tv", strength=90),
    "model": _on_a_model(21),
    "model-bounds": _on_a_model(bounds=(0, 4)),
    "model-weights-smooth": _on_a_model(23, weights=WEIGHTS, penalty="smooth", strength=9),
    "model-own-strength": _on_a_model(22, penalty="smooth"),
    "model-tv-bounds": _on_a_model(penalty="tv", strength=90, bounds=(0, None)),
    "model-tv-solved": _on_a_model(22, penalty="tv", strength=90),
    "model-plugin-penalty": _on_a_model(23, penalty="bends", strength=30),
    "inexact-model": _on_a_model(None, NEARLY_BANDED, "auto", penalty="smooth", strength=9),
    "matrix-l1": Cut(
        "direct",
        BANDED,
        options={"penalty": "l1", "strength": 300},
        first={"callback": interrupt},
        form="matrix",
        b=DATA,
    ),
    "adjoint-bounds": Cut("cgls", BANDED, 14, {"bounds": (0, 4)}, form="adjoint", b=DATA),
    "capture-ridge-bounds": Cut(
        "capture",
        DENSE,
        35,
        {"memory": ENOUGH, "penalty": np.eye(40), "strength": 5, "bounds": (-0.1, 0.1)},
        b=DATA[:M],
    ),
}
