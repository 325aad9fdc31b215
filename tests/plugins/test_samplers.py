"""The installed package in plugins/, through its entry points."""

import numpy as np
import pytest

import adjfree
from adjfree import registry, testing, theory
from adjfree.theory.idle import fresh_state

NAMES = ["sparse_rademacher", "dct"]


@pytest.mark.parametrize("name", NAMES)
def test_it_is_found_with_its_origin_and_keeps_the_contract(name, plugin_version):
    entry = registry.find("sampler", name)
    assert (entry.package, entry.version) == ("adjfree-samplers", plugin_version)
    testing.check_sampler(entry.load()())


@pytest.mark.parametrize("solver", ["rd", "sgdas"])
@pytest.mark.parametrize("name", NAMES)
def test_it_solves_by_name(name, solver):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((40, 12)), rng.standard_normal(40)
    result = adjfree.solve(A, b, solver=solver, sampler=name, rng=0)
    assert result.converged
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-4)


@pytest.mark.parametrize(("density", "nonzeros"), [(1e-9, 1), (0.25, 5), (1, 20)])
def test_density_sets_the_number_of_entries(density, nonzeros):
    sampler = registry.create("sampler", "sparse_rademacher", density=density)
    rows = sampler.sample(np.random.default_rng(0), 30, 20)
    assert (np.count_nonzero(rows, axis=1) == nonzeros).all()


@pytest.mark.parametrize("density", [0, 1.5, np.nan])
def test_an_impossible_density_is_refused(density):
    with pytest.raises(adjfree.InputError, match="density"):
        registry.create("sampler", "sparse_rademacher", density=density)


def test_each_sweep_is_a_new_orthogonal_basis():
    sampler = registry.create("sampler", "dct")
    first, second = sampler.directions(fresh_state(np.eye(11), 0), 22).reshape(2, 11, 11)
    np.testing.assert_allclose(
        [first @ first.T, second @ second.T], [11 * np.eye(11)] * 2, atol=1e-12
    )
    assert np.abs(first @ second.T).max() < 10.9


def test_sweeps_have_an_m_but_no_rate_because_their_directions_are_dependent():
    M = theory.m_matrix(np.eye(8), "dct")
    np.testing.assert_allclose(M, np.eye(8) / 8, atol=1e-12)
    assert theory.residual_rate(np.eye(8), "rd", "dct") is None
