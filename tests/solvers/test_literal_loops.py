"""The batched engine takes the steps of the paper's algorithms, written out one at a time."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse import linalg

import adjfree
from adjfree import samplers, solve
from adjfree.steps import ConstantStep, ExactLineSearch
from tests.helpers import normal, solve_black_box, with_spectrum

SAMPLERS = [samplers.Normal(), samplers.Spherical(), samplers.Rademacher(), samplers.Coordinate()]


def literal(matrix, b, sampler, steps, tau=None):
    rng, x = np.random.default_rng(5), np.zeros(matrix.shape[1], b.dtype)
    for _ in range(steps):
        direction = sampler.sample(rng, 1, len(x))[0]
        image = matrix @ direction
        if image.any():
            x = x - (tau or 1 / np.vdot(image, image)) * np.vdot(image, matrix @ x - b) * direction
        yield x


def problem(m=70, d=40, dtype=float):
    rng = np.random.default_rng(1)
    matrix = normal(rng, (m, d), dtype) * (rng.random((m, d)) < 0.3)
    matrix[:, 3] = 0
    return matrix, matrix @ normal(rng, d, dtype)


@pytest.mark.parametrize("sampler", SAMPLERS, ids=repr)
@pytest.mark.parametrize("solver", ["rd", "sgdas"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix, lambda matrix: matrix.__matmul__])
@pytest.mark.parametrize("dtype", [float, complex])
def test_every_iterate_is_the_papers(sampler, solver, form, dtype):
    (matrix, b), seen = problem(dtype=dtype), []
    norm = np.linalg.norm(matrix, 2)
    tau = 1 / (sampler.constant(40) * norm**2) if solver == "sgdas" else None
    step = tau and ConstantStep(norm=norm)
    options = {"solver": solver, "sampler": sampler, "step": step, "rng": 5, "maxiter": 700}
    result = solve(form(matrix), b, 40, rtol=0, callback=seen.append, **options)
    expected = np.array(list(literal(matrix, b, sampler, 700, tau)))
    assert [state.iteration for state in seen] == list(range(1, 701))
    assert_allclose([state.x for state in seen], expected, atol=1e-11)
    residuals = np.linalg.norm(expected @ matrix.T - b, axis=1)
    assert_allclose([state.residual_norm for state in seen], residuals, rtol=1e-8)
    assert_allclose(result.x, expected[-1], atol=1e-11)
    assert_allclose(result.history.residual_norms[1:], residuals[result.history.iterations[1:] - 1])


def test_a_step_rule_may_change_the_lengths_of_a_built_in_in_place():
    class Halved(ExactLineSearch):
        span = 1

        def lengths(self, state, batch):
            lengths = super().lengths(state, batch)
            lengths *= 0.5
            return lengths

    matrix, b = problem()
    x = np.zeros(40)
    for direction in np.random.default_rng(5).standard_normal((60, 40)):
        image = matrix @ direction
        x -= 0.5 * image @ (matrix @ x - b) / (image @ image) * direction
    result = solve(matrix, b, solver="rd", step=Halved(), rng=5, maxiter=60)
    assert_allclose(result.x, x, atol=1e-11)


@pytest.mark.parametrize("rtol", [0.5, 1e-2, 1e-5, 1e-9])
def test_it_stops_at_the_very_iteration_for_one_evaluation_a_step(rtol):
    matrix, b = problem()
    result = solve_black_box(matrix, b, "rd", rtol=rtol, rng=5)
    iterates = literal(matrix, b, SAMPLERS[0], 10**6)
    level = rtol * np.linalg.norm(b)
    first = next(k for k, x in enumerate(iterates, 1) if np.linalg.norm(matrix @ x - b) <= level)
    assert result.iterations == first
    assert result.evaluations <= 1.125 * first + 20


@pytest.mark.parametrize("sampler", [*SAMPLERS, samplers.Weighted()], ids=repr)
def test_a_seed_gives_the_same_run_whatever_the_batch_size(sampler):
    matrix, b = problem()
    wide, narrow = (
        solve_black_box(matrix, b, "rd", sampler=sampler, rtol=1e-4, memory=memory)
        for memory in (None, 9 * 110 * 8)
    )
    assert wide.iterations == narrow.iterations
    assert_allclose(wide.x, narrow.x, atol=1e-11)


def test_landweber_is_gradient_descent():
    matrix, b = problem()
    x = np.zeros(40)
    for _ in range(50):
        x -= 0.01 * matrix.T @ (matrix @ x - b)
    result = solve(matrix, b, solver="landweber", step=ConstantStep(tau=0.01), maxiter=50)
    assert_allclose(result.x, x, atol=1e-12)


@pytest.mark.parametrize(("name", "cost"), [("tfqmr", 1), ("cgs", 2)])
@pytest.mark.parametrize("shape", [(30, 30), (30, 20), (20, 30)])
def test_wrapped_methods_are_scipys_on_the_padded_system(name, cost, shape):
    rng, seen = np.random.default_rng(0), []
    matrix = rng.standard_normal(shape) + 5 * np.eye(*shape)
    b = matrix @ rng.standard_normal(shape[1])
    padded = np.pad(matrix, [(0, 30 - size) for size in shape])
    expected = getattr(linalg, name)(padded, np.pad(b, (0, 30 - len(b))), rtol=0, maxiter=9)[0]
    result = solve_black_box(matrix, b, name, maxiter=9, callback=seen.append)
    assert_allclose(result.x, expected[: shape[1]], atol=1e-9)
    assert result.evaluations == 9 * cost + 4
    for state in seen:
        assert state.residual_norm == pytest.approx(np.linalg.norm(matrix @ state.x - b))


@dataclass(frozen=True)
class HalfStep(adjfree.StepRule):
    def lengths(self, state, batch):
        image = batch.images[0]
        return np.array([0.5 * (image @ state.residual) / (image @ image)])


def test_a_step_rule_of_ones_own_sees_each_residual():
    matrix, b = problem()
    rng, x = np.random.default_rng(5), np.zeros(40)
    for direction in rng.standard_normal((300, 40)):
        image = matrix @ direction
        x += 0.5 * (image @ (b - matrix @ x)) / (image @ image) * direction
    assert_allclose(solve(matrix, b, solver="rd", step=HalfStep(), maxiter=300, rng=5).x, x)


@pytest.mark.parametrize(
    "spectrum", [np.ones(60), np.r_[1e3, np.ones(59)], np.geomspace(1, 1e-6, 60)]
)
def test_the_estimated_norm_errs_on_the_safe_side(spectrum):
    matrix = with_spectrum(spectrum, 200, 150)
    assert 1 <= adjfree.estimate_norm(matrix.__matmul__, 150) / spectrum[0] <= 1.051
    b = matrix @ np.ones(150)
    result = solve_black_box(matrix, b, "sgdas", maxiter=3000)
    assert result.residual_norm < 0.5 * np.linalg.norm(b)


def test_a_step_that_is_too_long_ends_as_diverged():
    result = solve(*problem(), solver="sgdas", step=ConstantStep(tau=10.0), rng=0)
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()


def test_sgdas_names_a_sampler_without_a_constant():
    with pytest.raises(adjfree.InputError, match="sampler Weighted does not give"):
        solve(*problem(), solver="sgdas", sampler="weighted")


@pytest.mark.parametrize(
    ("name", "published"),
    [("illc1033.mat", 2.42e-2), ("ash331.mat", 1e-2), ("ash608.mat", 1e-2)],
)
def test_residuals_of_the_papers_third_table(data, name, published):
    from adjfree.io.reading import read_system

    matrix = read_system(data / "paper" / name).matrix
    b = matrix @ np.random.default_rng(1).standard_normal(matrix.shape[1])
    result = solve(matrix, b, solver="rd", rtol=1e-2, maxiter=10 * max(matrix.shape), rng=0)
    assert 0.5 < result.residual_norm / np.linalg.norm(b) / published < 2
