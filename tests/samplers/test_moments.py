"""Each built-in random sampler has the moments and the constant that it claims."""

import numpy as np
import pytest
from scipy import stats

from adjfree import registry
from adjfree.theory.idle import fresh_state

ISOTROPIC = ["normal", "spherical", "rademacher", "coordinate"]


def sample(name, count, dim):
    return registry.create("sampler", name).sample(np.random.default_rng(0), count, dim)


def assert_mean(terms, expected):
    error = terms.std(axis=0) / np.sqrt(len(terms))
    assert (np.abs(terms.mean(axis=0) - expected) <= 5 * error + 1e-10).all()


@pytest.mark.parametrize("dim", [1, 2, 5])
@pytest.mark.parametrize("name", ISOTROPIC)
def test_second_and_fourth_moments(name, dim):
    rows = sample(name, 40_000, dim)
    outer = rows[:, :, None] * rows[:, None, :]
    constant = registry.create("sampler", name).constant(dim)
    assert_mean(outer, np.eye(dim))
    assert_mean(outer * (rows**2).sum(axis=1)[:, None, None], constant * np.eye(dim))


@pytest.mark.parametrize("name", ISOTROPIC)
def test_entries_beyond_one_machine_word_are_uncorrelated(name):
    rows = sample(name, 20_000, 131)
    spread = np.sqrt((rows**2).T @ rows**2) / len(rows)
    assert (np.abs(rows.T @ rows / len(rows) - np.eye(131)) <= 5.5 * spread).all()


@pytest.mark.parametrize("name", ["normal", "spherical", "rademacher"])
def test_dense_directions_have_mean_zero(name):
    assert_mean(sample(name, 20_000, 70), 0)


@pytest.mark.parametrize("name", ["spherical", "rademacher", "coordinate"])
def test_length_is_the_root_of_the_dimension(name):
    np.testing.assert_allclose(np.linalg.norm(sample(name, 50, 70), axis=1), np.sqrt(70))


def test_entries_follow_their_law():
    assert stats.kstest(sample("normal", 5000, 3).ravel(), "norm").pvalue > 0.01
    # Archimedes: a coordinate of a uniform point on the 2-sphere is uniform.
    heights = sample("spherical", 5000, 3)[:, 0] / np.sqrt(3)
    assert stats.kstest(heights, stats.uniform(-1, 2).cdf).pvalue > 0.01
    assert set(sample("rademacher", 50, 70).ravel()) == {-1, 1}
    assert (np.count_nonzero(sample("coordinate", 50, 70), axis=1) == 1).all()


def test_weighted_picks_columns_by_their_squared_norm_and_claims_no_constant():
    matrix = np.random.default_rng(1).standard_normal((6, 5)) * [1, 3, 0, 0.5, 2]
    sampler = registry.create("sampler", "weighted")
    rows = np.asarray(sampler.directions(fresh_state(matrix, 0), 40_000))
    assert_mean(rows != 0, (matrix**2).sum(axis=0) / (matrix**2).sum())
    assert sampler.constant(5) is None
