"""The standard errors and the covariance agree with the dense formula."""

import pickle

import numpy as np
import pytest
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import LinearOperator

import adjfree
from adjfree.linalg.differences import differences
from benchmarks.uncertainty import nist_errors


def classical(A, b, weights=1.0, prior=0.0):
    """The covariance and σ, by the formula, on columns of one size."""
    weights = np.broadcast_to(weights, b.shape)
    A, b = weights[:, None] * A, weights * b
    hessian = A.conj().T @ A + prior
    scales = np.sqrt(hessian.diagonal().real)
    inverse = np.linalg.inv(hessian / scales / scales[:, None]) / scales / scales[:, None]
    freedom = np.sum((A @ inverse) * A.conj()).real
    residual = b - A @ (inverse @ (A.conj().T @ b))
    sigma = np.linalg.norm(residual) / np.sqrt(np.count_nonzero(weights) - freedom)
    return sigma**2 * inverse, sigma


def assert_agrees(spread, covariance, sigma, rtol=1e-3):
    std = np.sqrt(covariance.diagonal().real)
    np.testing.assert_allclose(np.ravel(spread.std), std, rtol=rtol)
    assert spread.sigma == pytest.approx(sigma, rel=rtol)
    vector = np.random.default_rng(0).standard_normal(len(std)) / std
    product, wanted = spread.covariance @ vector / std, covariance @ vector / std
    np.testing.assert_allclose(product, wanted, atol=3 * rtol * np.abs(wanted).max())
    assert spread.precision == 0


def roughness(shape):
    return sum((L.T @ L).toarray() for L in differences(shape))


@pytest.mark.parametrize("given_as", ["array", "sparse", "function"])
@pytest.mark.parametrize("unit", [1e-120, 1.0, 1e120])
def test_a_weighted_fit_in_mixed_units(given_as, unit):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 7)) * np.logspace(-9, 9, 7)
    b, weights = rng.standard_normal(40), rng.uniform(0.5, 2, 40) * (np.arange(40) % 5 > 0)
    given = {"array": A, "sparse": sparse.csr_array(A), "function": lambda x: A @ x}[given_as]
    result = adjfree.solve(given, b * unit, x_shape=7, weights=weights)
    covariance, sigma = classical(A, b, weights)
    assert_agrees(adjfree.uncertainty(result), covariance * unit**2, sigma * unit)


def test_a_polynomial_whose_normal_equations_are_singular_to_rounding():
    t = np.linspace(-9, -3, 80)
    A = np.vander(t, 11)
    result = adjfree.solve(A, np.sin(t) + 0.01 * np.cos(37 * t))
    scales = np.linalg.norm(A, axis=0)
    wanted = np.linalg.norm(np.linalg.inv(np.linalg.qr(A / scales, "r")), axis=1) / scales
    np.testing.assert_allclose(adjfree.uncertainty(result, sigma=1).std, wanted, rtol=1e-3)


@pytest.mark.parametrize("damp", [0.0, 0.3])
@pytest.mark.parametrize("operator", ["stencil", "dense", "sensors", "wide blur"])
def test_each_factor_under_a_penalty(operator, damp):
    rng, shape, d = np.random.default_rng(1), (24, 25), 600
    images = np.eye(d).reshape(d, *shape)
    A = {
        "stencil": lambda: sparse.csr_array(
            ndimage.uniform_filter(images, (1, 3, 3)).reshape(d, d)
        ),
        "dense": lambda: rng.standard_normal((700, d)) / 30,
        "sensors": lambda: rng.random((30, d)) / 30,
        "wide blur": lambda: ndimage.gaussian_filter(images, (0, 2, 2)).reshape(d, d),
    }[operator]()
    b = rng.standard_normal(A.shape[0])
    result = adjfree.solve(A, b, x_shape=shape, penalty="smooth", strength=0.02, damp=damp)
    prior = 0.02 * roughness(shape) + damp**2 * np.eye(d)
    dense = A.toarray() if sparse.issparse(A) else A
    assert_agrees(adjfree.uncertainty(result), *classical(dense, b, prior=prior))


def test_without_memory_for_a_factor_it_samples_and_says_how_well(capsys):
    shape, rng = (30, 40), np.random.default_rng(2)

    def blur(x):
        return ndimage.gaussian_filter(x, 1.5, axes=(-2, -1))

    b, model = rng.standard_normal(shape), adjfree.learn(blur, shape, rng=0)
    options = {"penalty": "smooth", "strength": 0.01, "model": model, "memory": "2MB"}
    spread = adjfree.uncertainty(adjfree.solve(blur, b, x_shape=shape, **options), rng=0)
    A = blur(np.eye(1200).reshape(-1, *shape)).reshape(1200, -1).T
    covariance, sigma = classical(A, b.ravel(), prior=0.01 * roughness(shape))
    errors = spread.std.ravel() / np.sqrt(covariance.diagonal()) - 1
    assert np.std(errors) == pytest.approx(spread.precision, rel=0.2)
    assert abs(np.mean(errors)) < 0.02
    assert spread.sigma == pytest.approx(sigma, rel=0.01)
    np.testing.assert_allclose(
        spread.covariance @ np.eye(1200)[7], covariance[7], atol=0.03 * covariance[7, 7]
    )
    assert "7%" in spread.message
    assert "samples" in capsys.readouterr().err


def test_complex_unknowns():
    rng = np.random.default_rng(3)
    A, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(30, 5), (30,)])
    result = adjfree.solve(A, b, penalty="smooth", strength=4.0)
    spread = adjfree.uncertainty(result, rng=0)
    covariance, sigma = classical(A, b, prior=4 * roughness((5,)))
    assert_agrees(spread, covariance, sigma)
    moves = spread.sample(4000) - result.x
    np.testing.assert_allclose(
        moves.T @ moves.conj() / 4000, covariance, atol=0.07 * covariance[0, 0].real
    )


def test_real_unknowns_of_complex_data():
    rng = np.random.default_rng(4)
    A, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(30, 5), (30,)])
    spread = adjfree.uncertainty(adjfree.solve(A, b, x0=np.zeros(5)))
    covariance, sigma = classical(np.vstack([A.real, A.imag]), np.hstack([b.real, b.imag]))
    assert_agrees(spread, covariance, sigma * np.sqrt(2))


def test_a_map_that_is_linear_over_the_reals_only():
    rng = np.random.default_rng(5)
    A, B, b = rng.standard_normal((20, 3)), rng.standard_normal((20, 3)), rng.standard_normal(20)
    result = adjfree.solve(lambda x: A @ x.real + B @ x.imag, b, x0=np.zeros(3, complex))
    variances = classical(np.hstack([A, B]), b)[0].diagonal()
    spread = adjfree.uncertainty(result)
    np.testing.assert_allclose(spread.std**2, variances[:3] + variances[3:], rtol=1e-3)


def test_a_dict_gets_a_dict():
    t = np.linspace(0, 1, 30)
    b, x0 = np.exp(t) + 0.01 * np.cos(50 * t), {"offset": 0.0, "curve": np.zeros(2)}
    result = adjfree.solve(lambda x: x["offset"] + np.polyval(x["curve"], t) * t, b, x0=x0)
    spread = adjfree.uncertainty(result)
    std = np.sqrt(classical(np.column_stack([t**0, t**2, t]), b)[0].diagonal())
    assert isinstance(spread.std["offset"], float)
    np.testing.assert_allclose([spread.std["offset"], *spread.std["curve"]], std, rtol=1e-3)
    assert {key: part.shape for key, part in spread.sample(4).items()} == {
        "offset": (4,),
        "curve": (4, 2),
    }


def test_a_penalty_that_is_an_operator_survives_a_pickle():
    d = 200
    b = np.random.default_rng(6).standard_normal(d)
    L = LinearOperator(
        (d - 1, d), lambda x: np.diff(x.ravel()), lambda y: -np.diff(np.pad(y.ravel(), 1))
    )
    result = pickle.loads(pickle.dumps(adjfree.solve(np.eye(d), b, penalty=L, strength=3.0)))
    assert_agrees(adjfree.uncertainty(result), *classical(np.eye(d), b, prior=3 * roughness((d,))))


def test_a_nonlinear_fit_agrees_with_curve_fit():
    def decay(t, height, rate):
        return height * np.exp(-rate * t)

    t = np.linspace(0, 5e-3, 30)
    b = decay(t, 3e6, 700) + 5e4 * np.random.default_rng(7).standard_normal(30)
    result = adjfree.solve_nonlinear(lambda x: decay(t, *x), b, [1e6, 100.0])
    covariance = optimize.curve_fit(decay, t, b, result.x)[1]
    assert_agrees(adjfree.uncertainty(result), covariance, result.residual_norm / np.sqrt(28))


def test_the_certified_standard_errors_of_nist(data):
    assert max(nist_errors(data / "nist").values()) < 0.01


@pytest.mark.parametrize("d", [8, 500])
def test_undetermined_unknowns_get_inf_and_the_others_keep_their_errors(d):
    rng = np.random.default_rng(8)
    A, b = rng.standard_normal((2 * d, d)) * np.logspace(-6, 6, d), rng.standard_normal(2 * d)
    A[:, 0], A[:, 1] = 0, 1e5 * A[:, 2]
    spread = adjfree.uncertainty(adjfree.solve(A, b))
    covariance, sigma = classical(A[:, 2:], b)
    assert np.isinf(spread.std[:3]).all()
    np.testing.assert_allclose(spread.std[3:], np.sqrt(covariance.diagonal()[1:]), rtol=1e-3)
    assert spread.sigma == pytest.approx(sigma)


@pytest.mark.parametrize("memory", [None, "3MB"])
def test_undetermined_unknowns_among_many(memory):
    d = 6000
    pairs = sparse.lil_array(sparse.eye_array(d))
    pairs[0, 1], pairs[1, 1], pairs[9, 9] = 1, 0, 0
    result = adjfree.solve(sparse.vstack([pairs, pairs]), np.cos(np.arange(2 * d)), memory=memory)
    spread = adjfree.uncertainty(result, sigma=1, rng=0, progress=False)
    assert np.flatnonzero(np.isinf(spread.std)).tolist() == [0, 1, 9]
    assert np.median(spread.std) == pytest.approx(np.sqrt(0.5), rel=0.01)
    assert bool(spread.precision) == bool(memory)


def test_a_level_that_neither_the_data_nor_the_penalty_fix():
    A = np.random.default_rng(9).standard_normal((20, 400))
    A -= A.mean(axis=1, keepdims=True)
    result = adjfree.solve(A, np.ones(20), penalty="smooth", strength=1.0)
    assert np.isinf(adjfree.uncertainty(result, sigma=1).std).all()


def test_the_rounding_of_an_fft_is_no_information():
    kernel = np.fft.rfft([1, 0.3], 40)

    def blur(x):
        return np.fft.irfft(np.fft.rfft(x) * kernel)

    is_seen = np.arange(40) < 30
    result = adjfree.solve(
        lambda x: np.tile(blur(x), 2),
        np.cos(np.arange(80)),
        x_shape=40,
        weights=np.tile(is_seen, 2),
        solver="capture",
    )
    assert np.isinf(adjfree.uncertainty(result).std[30:39]).all()


def test_sigma_is_given_or_comes_from_the_noise_level():
    A = np.random.default_rng(10).standard_normal((50, 3))
    result = adjfree.solve(A, np.ones(50), noise_level=0.5, weights=np.arange(50) < 25)
    unit = np.sqrt(np.linalg.inv(A[:25].T @ A[:25]).diagonal())
    np.testing.assert_allclose(adjfree.uncertainty(result).std, 0.1 * unit)
    np.testing.assert_allclose(adjfree.uncertainty(result, sigma=3).std, 3 * unit)
