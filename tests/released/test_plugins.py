"""Structures and penalties that were written against a release keep working."""

import importlib

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import adjfree
from adjfree import testing
from tests.helpers import relative_error
from tests.released.learned import DATA, N, gains

B = DATA[:60]
SECOND_DIFFERENCES = np.diff(np.eye(len(B)), 2, axis=0)


@pytest.fixture(autouse=True)
def lab(outside_plugins):
    return importlib.import_module("lab_plugins")


def test_the_plugins_pass_the_contract_checks(lab):
    testing.check_structure(lab.Gains(), gains, x_shape=N)
    testing.check_penalty(lab.Bends(order=3))
    testing.check_penalty(lab.Kinks())


def test_a_structure_is_refined_saved_and_solved_on(lab, tmp_path):
    model = adjfree.learn(gains, N, structure="lab_gains", rng=0)
    assert (model.structure, model.exact) == ("lab_gains", True)
    model.save(tmp_path / "model")
    assert relative_error(adjfree.Model.load(tmp_path / "model") @ DATA, gains(DATA)) < 1e-14
    for structure in ("lab_gains", lab.Gains()):
        result = adjfree.solve(gains, gains(DATA), N, structure=structure, rtol=1e-10, rng=0)
        assert result.converged
        assert result.evaluations < N / 4
        assert relative_error(result.x, DATA) < 1e-6


def test_a_structure_may_call_the_operator():
    model = adjfree.learn(np.cumsum, N, structure="toeplitz", rng=0)
    assert relative_error(model.H @ DATA, np.tri(N).T @ DATA) < 1e-12


def test_a_quadratic_penalty_gives_the_dense_solution(lab):
    normal = np.eye(len(B)) + 7 * SECOND_DIFFERENCES.T @ SECOND_DIFFERENCES
    for penalty in ("bends", lab.Bends()):
        result = adjfree.solve(np.copy, B, len(B), penalty=penalty, strength=7, rng=0)
        assert result.converged
        assert relative_error(result.x, np.linalg.solve(normal, B)) < 1e-5


def test_a_sparsifying_penalty_gives_the_solution_of_the_dual_problem():
    dual = lsq_linear(SECOND_DIFFERENCES.T, B, (-15, 15), method="bvls").x
    result = adjfree.solve(np.eye(len(B)), B, penalty="kinks", strength=30)
    assert result.converged
    assert relative_error(result.x, B - SECOND_DIFFERENCES.T @ dual) < 1e-3


def test_a_penalty_gets_its_strength_chosen():
    result = adjfree.solve(np.eye(len(B)), B, penalty="bends", rng=0)
    curve = result.strength_curve
    assert isinstance(curve, adjfree.StrengthCurve)
    assert len(curve.strengths) == len(curve.residual_norms) == len(curve.scores)
    assert curve.strengths[0] <= result.strength <= curve.strengths[-1]
