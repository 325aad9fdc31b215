"""What `solve` finds with bounds and penalties, against independent solvers."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import adjfree
from tests.helpers import normal, relative_error, with_spectrum

SHAPE = (5, 6)
# Too little for the dense matrices of the interior-point method, so the iterations run.
METHODS = {"factorised": {}, "iterated": {"memory": 30_000}}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def problem(seed=0, rows=40, dtype=float, shape=SHAPE):
    rng = np.random.default_rng(seed)
    A = normal(rng, (rows, np.prod(shape)), dtype)
    truth = np.repeat(normal(rng, A.shape[1] // 5, dtype), 5)
    return A, A @ truth + 0.3 * normal(rng, rows, dtype)


def differences(shape):
    """Written out, so that it owes nothing to the library's."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return [
        np.diff(units, axis=axis, append=units.take([-1], axis)).reshape(len(units), -1).T
        for axis in range(1, units.ndim)
    ]


def excess(x, A, b, penalty, strength, weights=1, damp=0, bounds=None):
    """How far the objective of x lies above that of Clarabel's solution."""
    v = cp.Variable(x.size, complex=np.iscomplexobj(x))
    blocks = differences(x.shape) if penalty in ("tv", "smooth") else [np.eye(x.size)]
    z = cp.vstack(
        [part(L @ v) for L in blocks for part in (cp.real, cp.imag)]
        if v.is_complex()
        else [L @ v for L in blocks]
    )
    R = cp.sum(cp.norm(z, axis=0)) if penalty in ("tv", "l1") else cp.sum_squares(z)
    F = cp.sum_squares(cp.multiply(weights, A @ v - b)) + damp**2 * cp.sum_squares(v) + strength * R
    limits = [] if bounds is None else [v >= bounds[0], v <= bounds[1]]
    least = cp.Problem(cp.Minimize(F), limits).solve("CLARABEL")
    v.value = x.ravel()
    return F.value / least - 1


@each_method
@pytest.mark.parametrize("seed", range(3))
def test_bounds_agree_with_nnls_and_lsq_linear(seed, method):
    A, b = problem(seed, rows=60)
    positive = adjfree.solve(A, b, bounds=(0, None), **method)
    reference = optimize.nnls(A, b)[0]
    assert positive.status == "stationary"
    assert relative_error(positive.x, reference) < 1e-5
    assert np.array_equal(positive.x == 0, reference == 0)
    low, high = np.tile([-np.inf, -0.3, 0.1], 10), np.tile([0.2, np.inf], 15)
    boxed = adjfree.solve(A, b, bounds=(low, high), **method)
    assert boxed.status == "stationary"
    assert relative_error(boxed.x, optimize.lsq_linear(A, b, (low, high), "bvls").x) < 1e-5
    assert ((low <= boxed.x) & (boxed.x <= high)).all()


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_bounds_on_an_ill_conditioned_black_box_in_mixed_units(noise):
    rng, units = np.random.default_rng(0), np.logspace(-6, 6, 20)
    A = with_spectrum(np.logspace(0, -4, 20), 50, 20)
    b = A @ rng.standard_normal(20).clip(0) + noise * rng.standard_normal(50)
    result = adjfree.solve(lambda x: A @ (units * x), b, 20, bounds=(0, None))
    assert result.converged
    assert relative_error(units * result.x, optimize.nnls(A, b)[0]) < 1e-5
    assert result.evaluations < 20 + 10


@each_method
@pytest.mark.parametrize("penalty", ["tv", "l1", "smooth", "ridge"])
@pytest.mark.parametrize("rows", [18, 40])
def test_everything_at_once_reaches_the_optimum(penalty, rows, method):
    A, b = problem(rows=rows)
    options = {"weights": np.arange(rows) % 4, "damp": 0.5, "bounds": (-0.4, 0.7)}
    gappy = np.where(options["weights"], b, np.nan)
    result = adjfree.solve(A, gappy, SHAPE, penalty=penalty, strength=3, **options, **method)
    assert (result.status, result.strength, result.strength_curve) == ("stationary", 3, None)
    assert abs(excess(result.x, A, b, penalty, 3, **options)) < 1e-4
    assert -0.4 <= result.x.min() <= result.x.max() <= 0.7
    residual = options["weights"] * (A @ result.x.ravel() - b)
    assert result.residual_norm == pytest.approx(np.linalg.norm(residual))


@each_method
@pytest.mark.parametrize("penalty", ["tv", "l1"])
@pytest.mark.parametrize("x0", [None, np.zeros(SHAPE)], ids=["complex x", "real x"])
def test_complex_data(penalty, x0, method):
    A, b = problem(dtype=complex, rows=25)
    result = adjfree.solve(A, b, SHAPE, x0, penalty=penalty, strength=4, **method)
    assert result.converged
    assert np.iscomplexobj(result.x) == (x0 is None)
    assert abs(excess(result.x, A, b, penalty, 4)) < 1e-4


@each_method
def test_l1_gives_exact_zeros(method):
    b = np.linspace(-2, 2, 30)
    result = adjfree.solve(np.eye(30), b, penalty="l1", strength=2, **method)
    x = result.x
    assert result.converged
    assert np.array_equal(x == 0, abs(b) <= 1)
    assert x == pytest.approx(b - b.clip(-1, 1), abs=1e-5)


@each_method
@pytest.mark.parametrize(("gain", "size"), [(1e-120, 1e20), (1e100, 1e160), (1, 1e-170)])
def test_units_do_not_matter(gain, size, method):
    A, b = problem()
    options = {"penalty": "tv", "x_shape": SHAPE, **method}
    plain = adjfree.solve(A, b, strength=2, bounds=(0, 1), **options)
    unit = size / gain
    scaled = adjfree.solve(
        gain * A, size * b, strength=2 * gain * size, bounds=(0, unit), **options
    )
    assert plain.converged
    assert scaled.converged
    assert relative_error(scaled.x / unit, plain.x) < 1e-3


@each_method
@pytest.mark.parametrize("strength", [1e-9, 1e-5, 1e4, 1e9])
def test_an_extreme_strength_is_solved_or_admitted(strength, method):
    A, b = problem(rows=18)
    result = adjfree.solve(A, b, SHAPE, penalty="tv", strength=strength, **method)
    x = result.x.ravel()
    if strength > 1:
        best = np.full(30, np.linalg.lstsq(A.sum(axis=1)[:, None], b)[0])
    else:
        v = cp.Variable(30)
        lengths = cp.norm(cp.vstack([L @ v for L in differences(SHAPE)]), axis=0)
        cp.Problem(cp.Minimize(cp.sum(lengths)), [A @ v == b]).solve("CLARABEL")
        best = v.value
    assert relative_error(x, best) < 1e-2 or not result.converged
    # An iteration is only owed the strength that is within a few decades of the balanced one.
    assert result.status == "stationary" or (
        method and strength != 1e4 and result.status == "stalled"
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_users_matrix_with_idle_bounds_is_the_stacked_solve(form):
    (A, b), L = problem(rows=20), np.diff(np.eye(30), 2, axis=0)
    result = adjfree.solve(A, b, penalty=form(L), strength=4, bounds=(-99, 99))
    reference = np.linalg.lstsq(np.vstack([A, 2 * L]), np.pad(b, (0, 28)))[0]
    assert result.converged
    assert relative_error(result.x, reference) < 1e-5


@pytest.mark.parametrize("d", [50, 450])
def test_nearly_parallel_columns_do_not_hide_behind_a_small_gradient(d):
    rng = np.random.default_rng(0)
    A = 3 * np.eye(d + 5, d) + np.eye(d + 5, d, -1)
    b = A @ rng.random(d) + A[:, 21] + 1e-3 * rng.standard_normal(d + 5)
    A[:, 21] = A[:, 20] + 1e-8 * A[:, 21]
    result = adjfree.solve(A, b, bounds=(-1e15, None))
    assert result.converged
    assert result.residual_norm < 1.01 * np.linalg.norm(A @ np.linalg.lstsq(A, b)[0] - b)


def test_a_plugin_of_ones_own():
    @dataclass(frozen=True)
    class DoubleL1(adjfree.Penalty):
        quadratic = False

        def operators(self, x_shape):
            return [aslinearoperator(2 * np.eye(np.prod(x_shape)))]

    A, b = problem()
    result = adjfree.solve(A, b, penalty=DoubleL1(), strength=3)
    assert result.converged
    assert abs(excess(result.x, A, b, "l1", 6)) < 1e-4


@each_method
@pytest.mark.parametrize("penalty", [None, "tv", "l1", "smooth"])
def test_degenerate_problems(penalty, method):
    A, b = problem()
    options = {"penalty": penalty, **method}
    assert not adjfree.solve(A, 0 * b, bounds=(0, 1), **options).x.any()
    blind = adjfree.solve(0 * A, b, bounds=(2, 3), **options)
    assert blind.converged
    assert np.ptp(blind.x) < 1e-5
    for result in (
        adjfree.solve(A, b, bounds=(2, 2), **options),
        adjfree.solve(np.eye(1), [1], bounds=(2, None), **options),
        adjfree.solve(np.eye(30), 0 * b[:30], bounds=(2, 3), **options),
    ):
        assert result.converged
        assert result.x == pytest.approx(2, rel=1e-5)


def test_a_learned_blur_reaches_the_optimum_in_few_evaluations():
    truth = np.kron(np.random.default_rng(0).random((3, 3)), np.ones((8, 8)))

    def blur(x):
        return ndimage.uniform_filter(x, 3, mode="constant")

    b = blur(truth) + 0.02 * np.random.default_rng(1).standard_normal(truth.shape)
    options = {"penalty": "tv", "strength": 0.01, "bounds": (0.1, 0.8)}
    result = adjfree.solve(blur, b, truth.shape, rng=0, **options)
    A = sparse.csr_array([blur(unit.reshape(24, 24)).ravel() for unit in np.eye(576)]).T
    assert (result.status, result.stages) == ("stationary", ("learn",))
    assert result.evaluations - result.model.evaluations <= 10
    assert abs(excess(result.x, A, b.ravel(), **options)) < 1e-4
