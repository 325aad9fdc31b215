"""Inputs that break solvers of this kind, each for every solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import adjfree
from adjfree import InputError, OperatorError, Status, solve
from adjfree.steps import ConstantStep
from tests.helpers import SOLVERS, solve_black_box, solve_calling, with_spectrum

S = np.array([[4.0, 1, 0], [2, 5, 1], [0, 1, 3]])
X = np.array([1.0, 2, 3])
C = S @ X
T = np.array([[1.0, 0], [0, 1], [1, 1]])
K = 2 * np.eye(50) - 0.5 * (np.eye(50, k=1) + np.eye(50, k=-1))
KRYLOV = ("tfqmr", "cgs")


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param


@pytest.fixture(params=["matrix", "function"])
def run(request, solver):
    def with_matrix(matrix, b, **options):
        if solver == "guided":
            options["guide"] = lambda y: np.asarray(matrix).conj().T @ np.ravel(y)
        return solve(matrix, b, solver=solver, rng=0, **options)

    def with_function(matrix, b, **options):
        return solve_black_box(np.asarray(matrix), b, solver, **options)

    return with_matrix if request.param == "matrix" else with_function


def test_inconsistent_system_ends_as_stationary(run, solver):
    result = run(T, [1, 2, 4])
    assert result.residual_norm == pytest.approx(np.linalg.norm(T @ result.x - [1, 2, 4]))
    if solver in KRYLOV:
        assert not result.converged
    else:
        assert result.status == "stationary"
        assert_allclose(result.x, [4 / 3, 7 / 3], rtol=1e-5)
        assert result.residual_norm == pytest.approx(0.57735, rel=1e-5)


def test_landweber_without_an_adjoint_names_the_other_solvers():
    seen = []
    with pytest.raises(InputError, match=r"need no adjoint: auto.*rd"):
        solve(lambda x: T @ x, [1, 2, 4], x_shape=2, solver="landweber", callback=seen.append)
    assert not seen


def test_far_start_converges_only_by_the_true_residual(run):
    result = run(K, np.ones(50), x0=np.full(50, 1e6))
    assert result.converged
    assert np.linalg.norm(K @ result.x - 1) <= 1e-6 * np.sqrt(50)


def test_swap_matrix(run, solver):
    result = run([[0.0, 1], [1, 0]], [1, 0])
    if solver in KRYLOV:
        assert result.status == "breakdown"
        assert np.isfinite(result.x).all()
    else:
        assert_allclose(result.x, [0, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("of_a", "of_b"), [(1, 1e-170), (1, 1e-20), (1, 1e170), (1e-14, 1e-14), (1e100, 1), (1e-100, 1)]
)
def test_scale_does_not_matter(run, of_a, of_b):
    result = run(S * of_a, C * of_b)
    assert result.status == "residual"
    assert_allclose(result.x * of_a / of_b, X, rtol=1e-4)


def test_zero_data(run):
    result = run(T, np.zeros(3))
    assert result.converged
    assert result.x.tolist() == [0, 0]


def test_start_at_the_solution(run):
    result = run(T, [1, 2, 3], x0=[1, 2])
    assert (result.converged, result.iterations) == (True, 0)


@pytest.mark.parametrize("maxiter", [0, None])
def test_read_only_input_is_neither_changed_nor_aliased(run, maxiter):
    b, x0 = C.copy(), np.ones(3)
    b.flags.writeable = x0.flags.writeable = False
    result = run(S, b, x0=x0, maxiter=maxiter)
    assert (b.tolist(), x0.tolist()) == (C.tolist(), [1, 1, 1])
    assert result.x.flags.writeable
    assert not np.shares_memory(result.x, x0)


def overwriting(x):
    image = S @ x
    x[:] = np.nan
    return image


BUFFER = np.empty(3)


@pytest.mark.parametrize(
    ("function", "matrix"),
    [
        (lambda x: x, np.eye(3)),
        (lambda x: x[::-1], np.eye(3)[::-1]),
        (lambda x: np.matmul(S, x, out=BUFFER), S),
        (overwriting, S),
    ],
    ids=["argument", "view", "buffer", "overwrites"],
)
def test_careless_functions_give_the_same_result(solver, function, matrix):
    result, expected = (
        solve_calling(function, matrix, C, solver),
        solve_black_box(matrix, C, solver),
    )
    assert result.converged
    assert_allclose(result.x, expected.x, rtol=1e-12)


@pytest.mark.parametrize(
    "b", [C[:, None], C.tolist(), C.astype(int)], ids=["column", "list", "int"]
)
def test_forms_of_b_with_integer_a_and_x0(run, b):
    result = run(S.astype(int), b, x0=[0, 1, 0])
    assert result.x.dtype == float
    assert_allclose(result.x, X, rtol=1e-4)


def test_cumsum_with_integer_data(solver):
    assert_allclose(solve_calling(np.cumsum, np.tri(3), [1, 3, 6], solver).x, X, rtol=1e-4)


def test_single_precision_cannot_reach_twelve_digits(run, solver):
    matrix = with_spectrum(np.geomspace(1, 1 / 4e3, 3), 3, 3, dtype=np.float32)
    b = matrix @ X.astype(np.float32)
    slow = solver in ("rd", "sgdas", "landweber")  # these still gain after 100,000 steps
    result = run(matrix, b, rtol=1e-12, max_evals=3000 if slow else None)
    assert not result.converged
    assert result.x.dtype == np.float32
    assert result.residual_norm == pytest.approx(np.linalg.norm(matrix @ result.x - b), rel=1e-4)
    assert result.evaluations <= 3000


@pytest.mark.parametrize(("of_a", "of_b", "x"), [(1, 1j, [1j, 2j]), (1j, 1, [-1j, -2j])])
def test_complex(run, of_a, of_b, x):
    assert_allclose(run(of_a * T, of_b * X).x, x, atol=1e-4)


def test_no_iterations_with_a_progress_bar(run):
    result = run(S, C, x0=np.ones(3), maxiter=0, progress=True)
    assert (result.status, result.x.tolist()) == (Status.MAX_ITERATIONS, [1, 1, 1])
    assert result.residual_norm == pytest.approx(np.linalg.norm(S.sum(axis=1) - C))


@pytest.mark.parametrize(
    "matrix",
    [np.zeros((3, 2)), np.array([[1.0, 0], [2, 0], [1, 0]]), np.ones((1, 3)), np.ones((3, 1))],
    ids=["zero", "zero column", "m=1", "d=1"],
)
def test_degenerate_matrices(run, solver, matrix):
    b = X[: len(matrix)]
    result = run(matrix, b)
    assert np.isfinite(result.x).all()
    if solver not in KRYLOV or result.converged:
        least = np.linalg.norm(matrix @ np.linalg.pinv(matrix) @ b - b)
        assert result.converged
        assert result.residual_norm == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"b": [1, np.nan, 3]}, r"b holds NaN or inf, first at index \[1\]"),
        ({"x0": [np.inf, 0, 0]}, "x0 holds NaN or inf"),
        ({"A": S * np.nan}, "A holds NaN or inf"),
        ({"A": sparse.csr_array(S) * np.inf}, "A holds NaN or inf"),
        ({"b": [1, 2]}, r"b has the shape \(2,\), but A has the shape \(3, 3\)"),
        ({"x0": [1, 2]}, r"x0 has the shape \(2,\).*\(3,\)"),
        ({"A": np.cumsum, "x_shape": 4}, r"shape \(4,\), but b has the shape \(3,\)"),
        ({"A": np.cumsum}, "x_shape"),
        ({"A": lambda x: None, "x_shape": 3}, "returned a NoneType"),
        ({"A": np.zeros((0, 3)), "b": []}, "is empty"),
        ({"A": np.zeros((3, 0))}, "A is empty"),
        ({"A": "A.mtx"}, "A must hold numbers"),
        ({"rtol": -1}, "rtol must be"),
        ({"gtol": np.nan}, "gtol must be"),
        ({"noise_level": -1}, "noise_level must be"),
        ({"maxiter": 1.5}, "maxiter must be"),
        ({"damp": -1}, "damp must be"),
        ({"memory": "lots"}, "memory must be"),
        ({"memory": 10}, r"needs at least \d+ bytes"),
        ({"rng": -1}, "rng must be"),
        ({"guide": S}, "guide must be a function"),
        ({"sampler": "gauss"}, "unknown sampler 'gauss'.*normal, spherical"),
        ({"solver": "lsqr"}, "unknown solver 'lsqr'.*auto, rd"),
    ],
)
def test_bad_input_is_named(solver, arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**{"A": S, "b": C, "solver": solver, **arguments})


@pytest.mark.parametrize("fault", ["nan", "raise"])
def test_failure_of_the_operator_keeps_the_last_good_iterate(solver, fault):
    matrix = with_spectrum(np.geomspace(1, 1e-4, 300), 300, 300) + 0.05 * np.eye(300)
    b, calls = matrix @ np.ones(300), []

    def function(x):
        calls.append(None)
        if len(calls) < (500 if solver not in ("auto", "capture", "guided") else 200):
            return matrix @ x
        if fault == "raise":
            raise RuntimeError("the licence has expired")
        return np.full(300, np.nan)

    options = {"probe": {"memory": "400kB"}, "sgdas": {"step": ConstantStep(norm=1.05)}}
    with pytest.raises(OperatorError, match=r"operator (returned NaN|raised Runtime)") as caught:
        solve_calling(function, matrix, b, solver, rtol=1e-13, **options.get(solver, {}))
    result = caught.value.result
    assert (result.status, result.evaluations) == (Status.FAILED, len(calls))
    bound = 1 if solver in ("capture", "auto", *KRYLOV) else 0.9
    assert np.linalg.norm(matrix @ result.x - b) <= bound * np.linalg.norm(b)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: S @ x + 1, "not linear.*affine"),
        (lambda x: S @ x**2, "not linear"),
        (lambda x: S @ x * (1 + 0.01 * NOISE.standard_normal(3)), "not repeatable"),
    ],
)
def test_a_map_that_is_not_linear_is_named(solver, function, message):
    with pytest.raises(InputError, match=message):
        solve_calling(function, S, C, solver)


NOISE = np.random.default_rng(0)


def test_finite_difference_jacobian(solver):
    def model(u):
        return S @ u + 0.1 * np.sin(u)

    jacobian = S + 0.1 * np.diag(np.cos(X))
    result = solve_calling(
        lambda x: (model(X + 1e-7 * x) - model(X)) / 1e-7, jacobian, C, solver, rtol=1e-5
    )
    assert result.converged
    assert_allclose(result.x, np.linalg.solve(jacobian, C), rtol=1e-4)


def test_one_equation(run, solver):
    x = run([[1.0, 1]], [2]).x
    assert x.sum() == pytest.approx(2, rel=1e-5)
    if solver in ("auto", "probe", "capture"):
        assert_allclose(x, [1, 1])


def test_unfiltered_back_projection_is_a_guide_not_an_adjoint():
    from skimage.transform import iradon, radon

    def project(image):
        return radon(image, np.arange(0, 180, 10), circle=False)

    def back(sinogram):
        return iradon(sinogram, np.arange(0, 180, 10), 16, filter_name=None, circle=False)

    report = adjfree.check_operator(project, (16, 16), adjoint=back)
    assert not report.ok
    assert "guide=" in str(report)
    operator = adjfree.FunctionOperator(project, (16, 16), adjoint=back)
    with pytest.raises(InputError, match="guide="):
        solve(operator, project(np.ones((16, 16))), solver="landweber")
