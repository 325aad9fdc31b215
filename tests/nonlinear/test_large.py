"""Many unknowns: the Jacobian is learned, refitted, or reduced to smooth functions."""

import numpy as np
import pytest
from scipy import ndimage

from adjfree import solve, solve_nonlinear
from adjfree.problems.conductivity import Aquifer, Conductivity
from benchmarks import simulators
from benchmarks.black_boxes import photograph
from tests.nonlinear.decay import Watched


def fit(problem, **options):
    options = {"noise_level": problem.noise_level, "rng": 0, **options}
    return solve_nonlinear(options.pop("f", problem.f), problem.b, problem.x0, **options)


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("build", "most"),
    [
        (lambda: simulators.poisson_boltzmann(24), 130),
        (lambda: simulators.poisson_boltzmann(32), 130),
        (lambda: simulators.broyden_tridiagonal(2000), 80),
        (lambda: simulators.network(600), 300),
    ],
    ids=["damped PDE", "PDE", "tridiagonal", "network"],
)
def test_exact_data_are_fitted_to_rounding_in_a_part_of_a_pass(build, most):
    problem = build()
    result = fit(problem)
    residuals = (np.linalg.norm(problem.f(x) - problem.b) for x in (result.x, problem.x0))
    assert result.status == "residual"
    assert next(residuals) < 1e-11 * next(residuals)
    assert result.evaluations <= most


@pytest.mark.parametrize("optics", [simulators.warp, simulators.swirl])
def test_an_offset_costs_about_nothing(optics):
    problem = simulators.offset_camera(48, optics)
    dark = problem.f(problem.x0)
    linear = solve(
        lambda x: problem.f(x) - dark,
        problem.b - dark,
        (48, 48),
        noise_level=problem.noise_level,
        rng=0,
    )
    result = fit(problem)
    assert result.status == "discrepancy"
    assert result.evaluations <= linear.evaluations + 10
    assert error(result.x, problem.truth) <= 1.05 * error(linear.x, problem.truth)


def test_noisy_data_are_fitted_on_a_cheaper_jacobian_without_harm():
    problem = simulators.saturating_camera(48)
    rough, whole = fit(problem), fit(problem, structure="sparse")
    assert rough.status == whole.status == "discrepancy"
    assert rough.evaluations < 125
    assert error(rough.x, problem.truth) <= 1.02 * error(whole.x, problem.truth)


def blurred(x):
    return np.tanh(ndimage.uniform_filter(x, 3) + 0.3 * x)


IMAGE = np.kron(np.random.default_rng(0).random((4, 4)).round(), np.ones((6, 6)))
NOISE = np.random.default_rng(1).normal(0, 0.01, IMAGE.shape)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_best_fit_within_bounds_never_leaves_them(dtype):
    f, b = Watched(lambda x: blurred(x.astype(dtype))), blurred(IMAGE) + NOISE
    result = solve_nonlinear(f, b, np.zeros_like(IMAGE), bounds=(0, 1), rng=0)
    pulled = (b - blurred(result.x)) * (1 - blurred(result.x) ** 2)
    descent = ndimage.uniform_filter(pulled, 3) + 0.3 * pulled
    assert 0 <= np.min(f.points) <= np.max(f.points) <= 1
    assert result.status == "stationary"
    assert np.abs(np.clip(result.x + descent, 0, 1) - result.x).max() < 1e-4
    assert result.evaluations < 250


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
def test_a_penalty_meets_the_noise_level_across_gaps(penalty):
    seen = np.random.default_rng(2).random(IMAGE.shape) < 0.7
    b, level = np.where(seen, blurred(IMAGE) + NOISE, np.nan), np.linalg.norm(NOISE[seen])
    options = {"weights": seen, "noise_level": level, "penalty": penalty, "rng": 0}
    result = solve_nonlinear(blurred, b, np.zeros_like(IMAGE), **options)
    assert result.status == "discrepancy"
    assert result.residual_norm == pytest.approx(level, rel=0.005)
    assert error(result.x, IMAGE) < {"smooth": 0.2, "tv": 0.05}[penalty]
    assert result.evaluations < 250


def test_an_entry_that_vanishes_at_the_start_is_found_later():
    def f(x):
        return x + 0.4 * x * np.roll(x, 7)

    truth = np.random.default_rng(0).random(600)
    result = solve_nonlinear(f, f(truth), np.zeros(600), rng=0)
    assert result.x == pytest.approx(truth, abs=1e-12)
    assert result.evaluations < 150


def test_named_arrays_in_different_units():
    def f(x):
        return np.concatenate([np.exp(-1e7 * x["rate"]) * x["height"], x["height"] * 0.5])

    rng = np.random.default_rng(0)
    truth = {"height": rng.uniform(1e5, 2e5, 300), "rate": rng.uniform(1e-7, 2e-7, 300)}
    start = {"height": np.full(300, 1e5), "rate": np.full(300, 1e-7)}
    flat = {name: slice(300 * at, 300 * (at + 1)) for at, name in enumerate(start)}
    named = solve_nonlinear(f, f(truth), start, rng=0)
    packed = solve_nonlinear(
        lambda x: f({name: x[part] for name, part in flat.items()}),
        f(truth),
        np.concatenate(list(start.values())),
        rng=0,
    )
    assert named.x["rate"] == pytest.approx(truth["rate"], rel=1e-9, abs=0)
    assert packed.x[300:] == pytest.approx(truth["rate"], rel=1e-9, abs=0)
    assert max(named.evaluations, packed.evaluations) < 250


@pytest.mark.parametrize("options", [{}, {"loss": "huber", "f_scale": 10.0}], ids=str)
def test_a_height_and_a_rate_for_each_pixel_keep_their_own_sizes(options):
    def f(x):
        return x[:, :1] * np.exp(-x[:, 1:] * np.linspace(0, 3, 12))

    truth = np.random.default_rng(0).uniform([1e3, 0.5], [3e3, 2], (110, 2))
    b = f(truth) + np.random.default_rng(1).normal(0, 5, (110, 12))
    result = solve_nonlinear(f, b, np.tile([500.0, 1.0], (110, 1)), rng=0, **options)
    assert result.converged
    assert result.x == pytest.approx(truth, rel=0.05)
    assert result.evaluations < 100


def test_a_jvp_is_learned_like_a_difference():
    problem = simulators.broyden_tridiagonal(2000)
    f = Watched(problem.f)
    result = fit(problem, f=f, jvp=lambda x, v: (problem.f(x + v) - problem.f(x - v)) / 2)
    assert result.converged
    assert len(f.points) < result.evaluations - 20 < 80


def test_the_aquifer_has_the_known_head_of_a_uniform_square():
    assert Aquifer(np.array([33 * 33 // 2]))(np.ones((33, 33))) * np.e == pytest.approx(
        0.07367, 2e-3
    )


WELLS = Conductivity(24, wells=200).build()


@pytest.mark.parametrize("penalty", [None, "smooth"])
def test_a_map_that_smooths_is_solved_in_a_reduced_basis(penalty):
    options = {"noise_level": WELLS.noise_level, "penalty": penalty, "rng": 0}
    result = solve_nonlinear(WELLS.operator, WELLS.b, WELLS.x0, **options)
    assert result.status == "discrepancy"
    assert result.stages[-1] == "reduced jacobian"
    assert result.evaluations < WELLS.x0.size
    assert error(result.x, WELLS.truth) < 0.35


def test_a_short_budget_does_not_fit_the_noise():
    result = solve_nonlinear(WELLS.operator, WELLS.b, WELLS.x0, max_evals=400, rng=0)
    assert not result.converged
    assert error(result.x, WELLS.truth) < 0.45


def test_unknowns_in_no_order_need_their_points():
    order = np.random.default_rng(0).permutation(24 * 24)
    points = np.indices((24, 24)).reshape(2, -1).T[order]

    def f(x):
        return WELLS.operator(x[np.argsort(order)].reshape(24, 24))

    options = {"noise_level": WELLS.noise_level, "max_evals": 500, "rng": 0}
    result = solve_nonlinear(f, WELLS.b, np.zeros(24 * 24), points=points, **options)
    assert result.converged
    assert error(result.x, WELLS.truth.ravel()[order]) < 0.35
    blind = solve_nonlinear(f, WELLS.b, np.zeros(24 * 24), **options)
    assert blind.status == "max_evaluations"
    assert "no structure" in blind.message


def test_a_dense_jacobian_is_updated_and_not_read_at_each_step():
    rng = np.random.default_rng(0)
    A, truth = rng.standard_normal((150, 50)) / 10, rng.standard_normal(50)
    result = solve_nonlinear(lambda x: np.tanh(A @ x), np.tanh(A @ truth), np.zeros(50), rng=0)
    assert result.x == pytest.approx(truth, abs=1e-10)
    assert result.evaluations < 50 * 4


def test_too_little_memory_is_said():
    A = np.random.default_rng(0).standard_normal((300, 300))
    result = solve_nonlinear(
        lambda x: np.tanh(A @ x), A[0] / 9, np.zeros(300), memory="300kB", rng=0
    )
    assert result.status == "out_of_memory"


def test_the_first_steps_do_not_fit_the_curvature():
    """At a constant start the Jacobian is a convolution, whose zeros would amplify its error."""

    def f(x):
        return np.tanh(2 * ndimage.uniform_filter(x, 5))

    truth, noise = photograph(64, 64), np.random.default_rng(1).normal(0, 0.001, (64, 64))
    start, level = np.full((64, 64), 0.5), np.linalg.norm(noise)
    result = solve_nonlinear(f, f(truth) + noise, start, noise_level=level, rng=0)
    assert result.converged
    assert error(result.x, truth) < 0.6 * error(ndimage.uniform_filter(truth, 5), truth)
