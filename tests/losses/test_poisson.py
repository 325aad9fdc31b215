"""The loss for counts against CVXPY, and against least squares on a dim image."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, special
from skimage.data import camera, shepp_logan_phantom

import adjfree
from adjfree.linalg.losses.poisson import Poisson
from tests.helpers import relative_error


def counts(level, background, seed=0):
    rng = np.random.default_rng(seed)
    matrix = np.exp(-(np.subtract.outer(np.linspace(0, 1, 70), np.linspace(0, 1, 12)) ** 2) / 0.005)
    x = level * rng.random(12) * (np.arange(12) % 6 < 3)
    return matrix, rng.poisson(matrix @ x + background)


@pytest.mark.parametrize("level", [1.0, 20.0, 1e5])
@pytest.mark.parametrize("background", [0.0, 0.5])
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("penalty", [None, "tv"])
def test_the_minimum_is_cvxpys(level, background, bounds, penalty):
    matrix, b = counts(level, background)
    weights, y = np.linspace(0.5, 1.5, len(b)), cp.Variable(12)
    means = matrix @ y + background / level  # in units of the level, which CVXPY needs
    cost = 2 * weights**2 @ cp.kl_div(b / level, means) + (0.1 * cp.tv(y) if penalty else 0)
    cp.Problem(cp.Minimize(cost), [y >= 0] if bounds else []).solve(cp.CLARABEL)
    prior = {"penalty": penalty, "strength": 0.1} if penalty else {}
    result = adjfree.solve(
        matrix, b, loss="poisson", background=background, weights=weights, bounds=bounds, **prior
    )
    assert result.converged
    assert (matrix @ result.x + background).min() > -1e-5 * np.sqrt(level)
    assert relative_error(matrix @ result.x, level * matrix @ y.value) < 2e-3
    assert result.residual_norm == pytest.approx(np.linalg.norm(weights * (matrix @ result.x - b)))


def test_the_value_is_the_deviance_and_the_slopes_are_its_derivative():
    b, weights = np.array([0.0, 3, 7, 0, 5]), np.array([1, 2, 0.5, 1, 1])
    loss, means = Poisson(b, weights, 0.25), np.array([0.5, 2, 9, 4, 5])
    residual = weights * (b + 0.25 - means)
    assert loss.value(residual) == pytest.approx(2 * weights**2 @ special.kl_div(b, means))
    for start in (residual, residual + 8):  # the second has negative means
        rises = [loss.value(start + step) - loss.value(start - step) for step in 1e-6 * np.eye(5)]
        assert np.array(rises) / 4e-6 == pytest.approx(loss.slopes(start), rel=1e-5, abs=1e-6)


def test_a_start_with_negative_means_will_do():
    matrix, b = counts(20, 0)
    expected = adjfree.solve(matrix, b, loss="poisson")
    result = adjfree.solve(matrix.__matmul__, b, x0=np.full(12, -100.0), loss="poisson")
    assert result.converged
    assert relative_error(result.x, expected.x) < 1e-4


def test_a_count_that_no_x_can_explain_is_not_converged():
    result = adjfree.solve([[1.0], [0.0]], [3, 2], loss="poisson")
    assert not result.converged
    assert "background" in result.message


def spots(side):
    """A few bright discs on an empty field."""
    rows, columns = np.indices((side, side)) / side
    discs = [(0.3, 0.3, 0.12, 1.0), (0.7, 0.4, 0.06, 2.0), (0.5, 0.75, 0.1, 0.5)]
    return sum(top * (np.hypot(rows - i, columns - j) < size) for i, j, size, top in discs)


@pytest.mark.parametrize(
    "truth",
    [camera()[::8, ::8], shepp_logan_phantom()[::10, ::10], spots(20)],
    ids=["photograph", "phantom", "spots"],
)
def test_it_beats_least_squares_at_a_few_counts(truth):
    x = 5 * (truth / truth.mean())

    def blur(image):
        return ndimage.gaussian_filter(image, 1)

    b = np.random.default_rng(0).poisson(blur(x))
    options = {"penalty": "smooth", "bounds": (0, None), "rng": 0}
    plain = adjfree.solve(blur, b, x.shape, **options)
    result = adjfree.solve(blur, b, x.shape, loss="poisson", **options)
    assert result.converged
    assert relative_error(result.x, x) < relative_error(plain.x, x)
    assert result.evaluations <= plain.evaluations + 10


def test_an_empty_field_does_not_pass_for_data_without_noise():
    x = np.zeros((48, 48))
    x[12:36, 12:36] = 20

    def blur(image):
        return ndimage.gaussian_filter(image, 1.5)

    b = np.random.default_rng(0).poisson(blur(x))
    result = adjfree.solve(blur, b, x.shape, penalty="smooth", bounds=(0, None), rng=0)
    assert result.converged
    assert relative_error(result.x, x) < 0.3


def test_missing_counts_and_counts_in_parts():
    matrix, b = counts(20, 0.5)
    expected = adjfree.solve(matrix[1:], b[1:], loss="poisson", background=0.5)
    parts = {"near": np.ma.masked_array(b[:30], np.arange(30) == 0), "far": b[30:]}
    result = adjfree.solve(
        lambda x: {"near": matrix[:30] @ x, "far": matrix[30:] @ x},
        parts,
        12,
        loss="poisson",
        background={"near": 0.5, "far": np.full(40, 0.5)},
    )
    assert result.converged
    assert relative_error(result.x, expected.x) < 1e-4


@pytest.mark.parametrize(
    ("A", "b", "background", "cause"),
    [
        (np.eye(2), [1, -1], 0, r"negative, first at index \[1\]"),
        (np.eye(2), [1, np.nan], 0, "NaN or inf"),
        (np.eye(2), [1, 1j], 0, "b is complex"),
        (1j * np.eye(2), [1, 1], 0, "real means"),
        (np.eye(2), [1, 1], -1, "background must be a finite number"),
        (np.eye(2), [1, 1], [1, -1], "background must not be negative"),
        (np.eye(2), [1, 1], [1, 1, 1], "b has the shape"),
    ],
)
def test_bad_counts_are_named(A, b, background, cause):
    with pytest.raises(adjfree.InputError, match=cause):
        adjfree.solve(A, b, loss="poisson", background=background)


@pytest.mark.parametrize(
    ("penalty", "background"), [("smooth", 0), ("smooth", 1), ("tv", 0), ("tv", 1)]
)
def test_a_dark_image_converges_without_bounds(penalty, background):
    x = np.zeros((24, 24))
    x[6:18, 6:18] = 20

    def blur(image):
        return ndimage.gaussian_filter(image, 1.5)

    b = np.random.default_rng(0).poisson(blur(x) + background)
    result = adjfree.solve(blur, b, x.shape, loss="poisson", penalty=penalty, background=background)
    assert result.converged
    assert (blur(result.x) + background).min() > -1e-3
    assert relative_error(result.x, x) < 0.4


def test_no_counts_at_all_give_means_of_zero():
    matrix = np.array([[1.0, 0, 0, 2, 1]])
    result = adjfree.solve(matrix.__matmul__, [0.0], 5, loss="poisson", rng=0)
    assert matrix @ result.x == pytest.approx(0, abs=1e-9)
