"""The theory against brute force, and its answers to input that no theorem covers."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import aslinearoperator

import adjfree
from adjfree import theory
from adjfree.samplers.dense import Normal

rng = np.random.default_rng(0)
TALL = rng.standard_normal((9, 5)) * [1, 2, 0.5, 1, 3]
WIDE = rng.standard_normal((5, 7))
COMPLEX = TALL + 1j * rng.standard_normal((9, 5))
INTEGRATION = np.tril(np.ones((100, 100)))


@dataclass(frozen=True)
class AlsoNormal(Normal):
    """Not known to the theory, so its M is sampled."""


def mean_outer(A, rows, chances):
    squares = np.linalg.norm(rows @ A.T, axis=1) ** 2
    weights = np.divide(chances, squares, out=np.zeros(len(rows)), where=squares > 1e-20)
    return (rows.T * weights) @ rows


def test_no_step_beats_the_optimal_one():
    normal, c = TALL.T @ TALL, 7

    def radius(tau):
        contraction = np.eye(5) - tau * normal @ (2 * np.eye(5) - tau * c * normal)
        return np.abs(np.linalg.eigvalsh(contraction)).max()

    tau, rate = theory.optimal_step(TALL)
    assert radius(tau) == pytest.approx(rate)
    assert min(radius(tau * factor) for factor in (0.5, 0.99, 1.01)) > rate
    assert theory.error_rate(TALL, tau=tau / 3) == pytest.approx(radius(tau / 3))


def test_the_noise_bound_is_the_published_formula():
    error, noise, normal = np.ones(5), np.arange(9.0), TALL.T @ TALL
    tau, c = 0.7 * theory.optimal_step(TALL).tau, 7
    rate = theory.error_rate(TALL, tau=tau)
    factor = (1 - rate) * c + 2 * np.linalg.norm(np.eye(5) - tau * c * normal, 2) ** 2
    floor = tau**2 * 2 * factor / (1 - rate) ** 2 * np.linalg.norm(TALL.T @ noise) ** 2
    assert theory.noise_bound(TALL, error, noise, 30, tau=tau) == pytest.approx(
        ((1 + rate) / 2) ** 30 * 5 + floor, rel=1e-10
    )


@pytest.mark.parametrize("A", [TALL, WIDE, COMPLEX], ids=["tall", "wide", "complex"])
def test_m_of_normal_directions_matches_sampling(A):
    rows = np.random.default_rng(1).standard_normal((200_000, A.shape[1]))
    exact = theory.m_matrix(A)
    for sampled in (mean_outer(A, rows, 1 / len(rows)), theory.m_matrix(A, AlsoNormal())):
        np.testing.assert_allclose(sampled, exact, atol=0.04 * exact.max())
    np.testing.assert_array_equal(exact, theory.m_matrix(A, "spherical"))


def test_m_of_normal_directions_is_exact():
    # In the plane the mean over the circle has a closed form.
    np.testing.assert_allclose(
        theory.m_matrix(np.diag([3, 1e-4])), np.diag([1 / 3, 1e4]) / (3 + 1e-4), rtol=1e-12
    )
    np.testing.assert_allclose(theory.m_matrix(np.eye(300)), np.eye(300) / 300, atol=1e-15)
    assert theory.singular_factors(INTEGRATION, "rd").sum() == pytest.approx(1, abs=1e-12)


def test_m_of_discrete_directions_matches_enumeration():
    A = TALL * [1, 1, 0, 1, 1]
    norms, signs = (A**2).sum(axis=0), np.array(list(itertools.product([-1.0, 1], repeat=5)))
    np.testing.assert_allclose(theory.m_matrix(A, "coordinate"), mean_outer(A, np.eye(5), 0.2))
    weighted = mean_outer(A, np.eye(5), norms / norms.sum())
    np.testing.assert_allclose(theory.m_matrix(A, "weighted"), weighted)
    expected = mean_outer(A, signs, 1 / 32)
    np.testing.assert_allclose(theory.m_matrix(A, "rademacher"), expected, atol=expected.max() / 30)


def test_sampled_directions_in_the_null_space_count_as_zero():
    np.testing.assert_allclose(theory.m_matrix([[1, 1]], "rademacher"), 1 / 8, rtol=0.03)


@pytest.mark.parametrize("sampler", ["normal", "rademacher", "coordinate", "weighted"])
@pytest.mark.parametrize("A", [TALL, COMPLEX, INTEGRATION], ids=["tall", "complex", "integration"])
def test_m_lies_within_its_bounds_and_they_give_a_slower_rate(A, sampler):
    lower, upper = theory.m_bounds(A, sampler)
    values = np.linalg.eigvalsh(theory.m_matrix(A, sampler))
    assert lower <= values[0] * (1 + 1e-9)
    assert values[-1] <= upper * (1 + 1e-9)
    smallest = np.linalg.svd(A, compute_uv=False)[-1]
    assert theory.residual_rate(A, "rd", sampler) <= 1 - lower * smallest**2 + 1e-12


def test_the_bounds_are_those_of_the_lemma_where_these_are_tighter():
    A, d = np.diag([100.0, *np.ones(48), 0.01]), 50
    gamma, squares = special.gamma, np.diag(A) ** 2
    lower = gamma(d / 2) / gamma((d + 1) / 2) / (2 * squares.sum())
    upper = gamma(1.5 - 1 / d) * gamma(0.5 - 1 / d) ** (d - 1) / np.pi ** (d / 2) / d
    assert theory.m_bounds(A) == pytest.approx((lower, upper))
    assert theory.m_bounds(np.eye(8)) == pytest.approx((1 / 8, 1 / 8))


def test_weighted_directions_have_the_rate_of_leventhal_and_lewis():
    values = np.linalg.svd(TALL, compute_uv=False)
    expected = 1 - values[-1] ** 2 / (values**2).sum()
    assert theory.residual_rate(TALL, "rd", "weighted") == pytest.approx(expected)


def test_errors_along_singular_vectors_follow_the_published_formula():
    error, noise = rng.standard_normal((2, 100))
    errors, right = theory.singular_errors(INTEGRATION, error, noise, [5000], "rd")
    images = INTEGRATION @ right
    squares = (images**2).sum(axis=0)
    decay = (1 - np.diag(right.T @ theory.m_matrix(INTEGRATION) @ right) * squares) ** 5000
    expected = decay * (error @ right) + (1 - decay) * (noise @ images) / squares
    np.testing.assert_allclose(errors, [expected], atol=1e-9)


@pytest.mark.parametrize("solver", ["rd", "sgdas", "landweber"])
def test_rates_depend_neither_on_scale_nor_on_storage(solver):
    rate = theory.residual_rate(TALL, solver)
    for same in (TALL * 1e-200, TALL * 1e200, sparse.csr_array(TALL), TALL.tolist()):
        assert theory.residual_rate(same, solver) == pytest.approx(rate, rel=1e-12)


def test_rounding_in_single_precision_is_not_taken_for_rank():
    A = TALL[:, :2] @ WIDE[:2]
    assert theory.error_rate(A.astype(np.float32)) == pytest.approx(theory.error_rate(A))


@pytest.mark.parametrize(
    "arguments",
    [
        ("cgs",),
        ("sgdas", "weighted"),
        ("sgdas", "normal", 1.0),
        ("rd", "gradient"),
        ("rd", "normal", 1e-3),
        ("landweber", "normal", 1.0),
    ],
)
def test_there_is_no_rate_without_a_theorem(arguments):
    assert theory.residual_rate(TALL, *arguments) is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.optimal_step(np.cumsum), "array or a sparse matrix"),
        (lambda: theory.optimal_step(aslinearoperator(TALL)), "array or a sparse matrix"),
        (lambda: theory.optimal_step(np.ones(3)), "must be a matrix"),
        (lambda: theory.optimal_step([[np.nan]]), "NaN"),
        (lambda: theory.optimal_step(np.zeros((2, 2))), "zero"),
        (lambda: theory.optimal_step(sparse.eye(10**5)), "at most"),
        (lambda: theory.optimal_step(TALL, "weighted"), "no constant"),
        (lambda: theory.residual_rate(TALL, "rd", "norml"), "choose one of"),
        (lambda: theory.residual_rate(TALL, "sgdas", tau=-1), "tau must be"),
        (lambda: theory.error_rate(TALL, tau=1), "tau below"),
        (lambda: theory.m_matrix(WIDE[:2]), "infinite"),
        (lambda: theory.m_matrix(TALL, "gradient"), "depend on the iterate"),
        (lambda: theory.m_bounds(WIDE), "full column rank"),
        (lambda: theory.sublinear_bound(TALL, np.ones(5), 3), "9 rows"),
        (lambda: theory.sublinear_bound(TALL, np.ones(9), 0), "at least 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(adjfree.InputError, match=message):
        call()
