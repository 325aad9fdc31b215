"""Samples of Fourier, cosine and sine transforms are learned from a few dozen evaluations."""

import tracemalloc

import finufft
import numpy as np
import pytest
from scipy import fft

import adjfree
from adjfree.structures.fourier import Fourier
from adjfree.structures.fourier_samples import FourierSamples
from adjfree.testing import check_structure
from tests.learning.operators import Counting, error_of

RNG = np.random.default_rng(0)
SHAPE = 40, 48
ROWS, COLUMNS = np.indices(SHAPE) / 44
COILS = np.array(
    [
        np.exp(3j * (up * ROWS + right * COLUMNS) - 3 * ((ROWS - up) ** 2 + (COLUMNS - right) ** 2))
        for up in (0, 1)
        for right in (0, 1)
    ]
)
DISC = np.hypot(ROWS - 0.45, COLUMNS - 0.55) < 0.4
LINES, MASK, MASKS = (RNG.random(shape) < 0.4 for shape in (SHAPE[0], SHAPE, COILS.shape))
SCATTERED = RNG.uniform(-np.pi, np.pi, (2, 900))
WEIGHTS = np.hypot(*SCATTERED)


def centred(images):
    return fft.fftshift(fft.fft2(fft.ifftshift(images, (-2, -1)), norm="ortho"), (-2, -1))


def scan(x, coils=COILS):
    return centred(coils.astype(np.result_type(x, np.complex64)) * x)


def lines(x, coils=COILS):
    return scan(x, coils)[:, LINES]


def nufft(x, accuracy=1e-9):
    return finufft.nufft2d2(*SCATTERED, x.astype(complex), eps=accuracy, nthreads=1)


def learn(function, dtype="D", shape=SHAPE, **options):
    return adjfree.learn(function, x0=np.zeros(shape, dtype), rng=0, **options)


# Name -> the operator, and the shape and the type of x.
ON_THE_GRID = {
    "lines": (lines, SHAPE, "D"),
    "lines, real x": (lines, SHAPE, "d"),
    "lines, single": (lines, SHAPE, "F"),
    "every third line, coils last": (lambda x: fft.fft2(COILS * x)[:, ::3].T, SHAPE, "D"),
    "a mask of zeros": (lambda x: scan(x) * MASK, SHAPE, "D"),
    "a mask, real and single": (lambda x: scan(x)[:, MASK], SHAPE, "f"),
    "a mask for each coil": (lambda x: scan(x)[MASKS], SHAPE, "D"),
    "coils that see a disc": (lambda x: lines(x, COILS * DISC), SHAPE, "D"),
    "flat": (lambda x: lines(x.reshape(40, 40), COILS[..., :40]).ravel(), (1600,), "D"),
    "padded": (lambda x: fft.fft2(x, (64, 75))[::2], SHAPE, "D"),
    "tiny": (lambda x: 1e-200 * scan(x)[:, MASK], SHAPE, "D"),
}


@pytest.mark.parametrize(("function", "shape", "dtype"), ON_THE_GRID.values(), ids=ON_THE_GRID)
def test_samples_on_a_grid_are_learned_exactly(function, shape, dtype):
    model = learn(counted := Counting(function), dtype, shape)
    assert (model.structure, model.exact) == ("fourier_samples", True)
    assert counted.calls <= 45
    x = RNG.standard_normal(shape).astype(dtype)
    image = function(x).ravel()
    assert np.abs(model @ x.ravel() - image).max() <= 100 * np.finfo(dtype).eps * abs(image).max()


@pytest.mark.parametrize("coils", [np.ones((1, *SHAPE)), COILS[:2]], ids=["no coils", "coils"])
def test_samples_off_the_grid_agree_with_the_literal_sum(coils):
    model = learn(counted := Counting(lambda x: WEIGHTS * nufft(coils * x)))
    places = np.indices(SHAPE).reshape(2, -1) - np.array(SHAPE)[:, None] // 2
    waves = WEIGHTS[:, None] * np.exp(-1j * SCATTERED.T @ places)
    assert (model.structure, counted.calls <= 40) == ("fourier_samples", True)
    assert error_of(model, lambda x: (coils * x).reshape(len(coils), -1) @ waves.T) < 1e-7


def test_a_crude_gridding_code_is_solved_to_the_noise_level():
    import sigpy

    points = SCATTERED.T * SHAPE / (2 * np.pi)
    b = sigpy.nufft(COILS[0] * DISC, points)
    level = 0.01 * np.linalg.norm(b)
    result = adjfree.solve(lambda x: sigpy.nufft(x, points), b, SHAPE, noise_level=level, rng=0)
    assert (result.converged, result.model.structure) == (True, "fourier_samples")
    assert result.evaluations <= 50
    assert np.linalg.norm(sigpy.nufft(result.x, points) - b) <= level


@pytest.mark.parametrize("norm", ["backward", "ortho"])
@pytest.mark.parametrize("number", [1, 2, 3, 4])
@pytest.mark.parametrize("transform", [fft.dctn, fft.dstn])
def test_every_masked_dct_and_dst_is_learned_exactly(transform, number, norm):
    counted = Counting(lambda x: transform(x, number, norm=norm)[MASK])
    model = learn(counted, "d")
    assert (model.structure, model.exact, counted.calls <= 35) == ("fourier", True, True)
    assert error_of(model, counted) < 1e-14


FAMILIES = {
    "lines": (FourierSamples(), lines, "D"),
    "padded": (FourierSamples(), ON_THE_GRID["padded"][0], "D"),
    "mask": (FourierSamples(), lambda x: scan(x) * MASK, "f"),
    "dct": (Fourier(), lambda x: fft.dctn(x, 3) * MASK, "f"),
    "complex dst": (Fourier(), lambda x: fft.dstn(x, 1)[MASK], "D"),
}


@pytest.mark.parametrize(("structure", "function", "dtype"), FAMILIES.values(), ids=FAMILIES)
def test_the_contract_of_structures_is_kept(structure, function, dtype):
    check_structure(structure, function, x0=np.zeros(SHAPE, dtype))


@pytest.mark.parametrize("function", [lines, nufft, lambda x: fft.dctn(x, 1)[MASK]])
def test_a_saved_model_has_the_same_products(function, tmp_path):
    model = learn(function)
    model.save(tmp_path / "model")
    loaded = adjfree.Model.load(tmp_path / "model")
    x, y = (RNG.standard_normal(2 * size).view(complex) for size in model.shape[::-1])
    assert np.array_equal(loaded @ x, model @ x)
    assert np.vdot(loaded.H @ y, x) == pytest.approx(np.vdot(y, model @ x), rel=1e-10)


def test_a_learning_resumes_from_its_checkpoint(tmp_path):
    def masked(x):
        return scan(x)[:, MASK]

    whole = learn(first := Counting(masked), checkpoint=tmp_path / "journal")
    resumed = learn(second := Counting(masked), checkpoint=tmp_path / "journal")
    assert (resumed.exact, resumed.error) == (True, whole.error)
    assert second.calls <= first.calls / 2


@pytest.mark.parametrize("function", [lines, lambda x: scan(x)[:, MASK]], ids=["waves", "probes"])
@pytest.mark.parametrize("faintness", [1e-3, 1e-8, 1e-12])
def test_a_faint_dense_part_is_never_called_exact(function, faintness):
    left, right = RNG.standard_normal(function(DISC + 0j).shape), RNG.standard_normal(SHAPE)

    def look_alike(x):
        return function(x) + faintness / 100 * left * np.sum(right * x)

    model = learn(look_alike, max_evals=100)
    assert not model.exact
    assert error_of(model, look_alike) < 3 * model.error < 100 * faintness


@pytest.mark.parametrize("dtype", ["d", "D"])
def test_the_tests_cost_a_dense_operator_three_evaluations_at_most(dtype):
    matrix = RNG.standard_normal((300, 1920 * np.dtype(dtype).itemsize // 8)).view(dtype)
    box = adjfree.api.learning.open_box(lambda x: matrix @ x.ravel(), SHAPE, None, rng=0)
    adjfree.structures.thinning.survey_rows(box)
    before = box.spent
    assert FourierSamples().forecast(box) is None
    assert not list(adjfree.structures.bases.real_bases(box, [(SHAPE, (0, 1))]))
    assert box.spent - before <= 3


def test_the_memory_is_kept_or_named():
    def masked(x):
        return scan(x)[:, MASK]

    with pytest.raises(adjfree.InputError, match="memory"):
        learn(masked, structure="fourier_samples", memory="1.5MB")
    tracemalloc.start()
    try:
        assert learn(masked, structure="fourier_samples", memory="3MB").exact
        assert tracemalloc.get_traced_memory()[1] <= 3e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("earlier", "later", "most"),
    [
        (lines, lambda x: lines(x, COILS[::-1] ** 2), 18),
        (nufft, lambda x: (1 + WEIGHTS) * nufft(x), 8),
        (lambda x: fft.fft2(x)[MASK], lambda x: (ROWS + 1)[MASK] * fft.fft2(x)[MASK], 12),
        (lambda x: fft.dstn(x, 3)[MASK], lambda x: fft.dstn(x, 3, norm="forward")[MASK], 12),
    ],
    ids=["coils", "weights", "fft", "dst"],
)
def test_a_refit_reads_new_numbers_at_the_old_frequencies(earlier, later, most):
    model = learn(earlier)
    newer = model.refit(counted := Counting(later), rng=0)
    assert (newer.structure, newer.exact) == (model.structure, model.exact)
    assert counted.calls <= most
    assert error_of(newer, later) < 1e-7
