"""Each theorem against the mean of many seeded runs of the real solver.

A bound is also tried where it is attained, so that one that is too generous fails as well.
"""

from functools import cache

import numpy as np
import pytest

import adjfree
from adjfree import registry, theory

RUNS, STEPS = 250, 12
COUNTS = np.arange(STEPS + 1)
_rng = np.random.default_rng(0)
_left = np.linalg.qr(_rng.standard_normal((6, 3)))[0]
_right = np.linalg.qr(_rng.standard_normal((4, 4)))[0]
MATRICES = {
    "tall": _left * [3, 2, 1.2] @ np.linalg.qr(_rng.standard_normal((3, 3)))[0],
    "deficient": _left * [3, 2, 1.2] @ _right[:3],
    "flat": 2 * np.linalg.qr(_rng.standard_normal((6, 6)))[0],
}
MATRICES["complex"] = MATRICES["tall"] + 0.7j * _rng.standard_normal((6, 3))
NOISE = _rng.standard_normal(6)


class Runs:
    """The iterates of RUNS runs from zero, at [run, step]."""

    def __init__(self, kind, solver, sampler, tau, noise):
        self.A = A = MATRICES[kind]
        self.truth = np.linspace(1, -2, A.shape[1])
        self.noise = noise * NOISE
        self.b = A @ self.truth + self.noise
        step = None if solver == "rd" else registry.create("step", "constant", tau=tau)
        self.x = np.zeros((1 if solver == "landweber" else RUNS, STEPS + 1, A.shape[1]), A.dtype)
        for seed, path in enumerate(self.x):

            def record(progress, path=path):
                path[progress.iteration :] = progress.x

            options = {"solver": solver, "sampler": sampler, "step": step, "callback": record}
            adjfree.solve(A, self.b, rtol=0, gtol=0, maxiter=STEPS, rng=seed, **options)
        self.residuals = self.b - self.x @ A.T
        self.excess = squares(self.residuals @ (A @ np.linalg.pinv(A)).T)
        self.errors = squares((self.x - self.truth) @ (np.linalg.pinv(A) @ A).T)
        self.gradients = self.residuals @ A.conj()


@cache
def runs(kind, solver, sampler, tau=None, noise=0.0):
    return Runs(kind, solver, sampler, tau, noise)


def squares(vectors):
    return (np.abs(vectors) ** 2).sum(axis=-1)


def slack(samples):
    return 4 * samples.std(axis=0) / np.sqrt(len(samples)) + 1e-9


def assert_mean_is(samples, expected):
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), slack(samples))


def assert_mean_below(samples, bound):
    np.testing.assert_array_less(samples.mean(axis=0) - bound, slack(samples))


def default_tau(kind, sampler):
    A = MATRICES[kind]
    return 1 / (
        registry.create("sampler", sampler).constant(A.shape[1]) * np.linalg.norm(A, 2) ** 2
    )


def noisy(kind, solver, sampler):
    tau = default_tau(kind, sampler) if solver == "sgdas" else {"landweber": 0.15}.get(solver)
    return runs(kind, solver, sampler, tau, 1.0), tau


NOISY = [
    ("tall", "rd", "normal"),
    ("deficient", "rd", "spherical"),
    ("tall", "rd", "rademacher"),
    ("tall", "rd", "coordinate"),
    ("deficient", "rd", "weighted"),
    ("complex", "rd", "normal"),
    ("deficient", "sgdas", "normal"),
    ("deficient", "landweber", "normal"),
]


@pytest.mark.parametrize(("kind", "sampler"), [("tall", "normal"), ("deficient", "coordinate")])
def test_the_optimal_step_keeps_its_rate(kind, sampler):
    tau, rate = theory.optimal_step(MATRICES[kind], sampler)
    errors = runs(kind, "sgdas", sampler, tau).errors
    assert_mean_below(errors, errors[0, 0] * rate**COUNTS)


def test_the_sgdas_bounds_are_attained_when_all_singular_values_agree():
    A, tau = MATRICES["flat"], 0.6 * default_tau("flat", "rademacher")
    run = runs("flat", "sgdas", "rademacher", tau)
    error_rate = theory.error_rate(A, "rademacher", tau)
    residual_rate = theory.residual_rate(A, "sgdas", "rademacher", tau)
    assert_mean_is(run.errors, run.errors[0, 0] * error_rate**COUNTS)
    assert_mean_is(run.excess, run.excess[0, 0] * residual_rate**COUNTS)
    # The squared gradients add up to the bound, less the share of the residual that is left.
    bound = theory.sublinear_bound(A, run.b, STEPS, "sgdas", "rademacher", tau)
    left = run.excess[:, -1] / run.excess[0, 0]
    assert_mean_is(squares(run.gradients[:, :-1]).mean(axis=1) + bound * left, bound)


def test_the_rate_of_rd_is_attained_when_all_singular_values_agree():
    excess = runs("flat", "rd", "normal").excess
    assert_mean_is(excess, excess[0, 0] * theory.residual_rate(MATRICES["flat"], "rd") ** COUNTS)


@pytest.mark.parametrize(("kind", "solver", "sampler"), NOISY)
def test_the_residual_falls_at_its_rate_towards_the_least_one(kind, solver, sampler):
    run, tau = noisy(kind, solver, sampler)
    rate = theory.residual_rate(run.A, solver, sampler, tau)
    assert 0 < rate < 1
    assert_mean_below(run.excess, run.excess[0, 0] * rate**COUNTS)


@pytest.mark.parametrize(("kind", "solver", "sampler"), NOISY)
def test_the_gradient_obeys_the_sublinear_bound(kind, solver, sampler):
    run, tau = noisy(kind, solver, sampler)
    # The proof bounds the mean over k < N, which is more than the theorem's minimum.
    means = squares(run.gradients).cumsum(axis=1) / (COUNTS + 1)
    assert_mean_below(means, theory.sublinear_bound(run.A, run.b, COUNTS + 1, solver, sampler, tau))


@pytest.mark.parametrize(("kind", "solver", "sampler"), NOISY)
def test_the_mean_error_along_each_singular_vector(kind, solver, sampler):
    run, tau = noisy(kind, solver, sampler)
    expected, vectors = theory.singular_errors(
        run.A, -run.truth, run.noise, COUNTS, solver, sampler, tau
    )
    assert_mean_is((run.x - run.truth) @ vectors.conj(), expected)


@pytest.mark.parametrize(("kind", "solver", "sampler"), [row for row in NOISY if row[1] == "rd"])
def test_a_step_of_rd_gains_what_m_says(kind, solver, sampler):
    run, _ = noisy(kind, solver, sampler)
    M, gradients = theory.m_matrix(run.A, sampler), run.gradients[:, :-1]
    predicted = np.einsum("rki,ij,rkj->rk", gradients.conj(), M, gradients).real
    gained = -np.diff(run.excess, axis=1)
    assert_mean_is(((gained - predicted) / (run.excess[:, :-1] + 1e-9)).mean(axis=1), 0)


@pytest.mark.parametrize("noise", [0.01, 1.0])
def test_the_error_under_noise_stays_below_its_bound(noise):
    run = runs("deficient", "sgdas", "normal", default_tau("deficient", "normal"), noise)
    assert_mean_below(run.errors, theory.noise_bound(run.A, -run.truth, run.noise, COUNTS))
