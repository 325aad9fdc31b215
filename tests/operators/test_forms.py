"""Every way to hand over A."""

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import adjfree
from adjfree import FunctionOperator, InputError, check_operator, solve
from tests.helpers import LEAST_SQUARES_SOLVERS

MATRIX = np.tri(8, 6) + np.eye(8, 6)
NOISE = np.random.default_rng(0)
X = np.arange(1.0, 7)


class Own(adjfree.Operator):
    shape = (8, 6)

    def apply(self, x):
        return MATRIX @ x


def forbidden(y):
    raise AssertionError("the adjoint was called")


FORMS = {
    "list": MATRIX.tolist(),
    "coo": sparse.coo_matrix(MATRIX),
    "dia": sparse.dia_array(MATRIX),
    "scipy": aslinearoperator(MATRIX),
    "scipy, forward only": LinearOperator((8, 6), MATRIX.__matmul__, dtype=float),
    "pylops": pylops.MatrixMult(MATRIX),
    "subclass": Own(),
    "batched": FunctionOperator(
        lambda stack: np.einsum("ij,kj->ki", MATRIX, stack), 6, batched=True
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("solver", ["auto", "rd", "probe", "capture"])
def test_forms_of_a(form, solver):
    assert_allclose(solve(form, MATRIX @ X, solver=solver, rng=0).x, X, rtol=1e-4)


@pytest.mark.parametrize("solver", ["rd", "sgdas", "tfqmr", "cgs", "probe", "capture", "guided"])
def test_only_landweber_and_auto_touch_the_adjoint(solver):
    operator = LinearOperator((6, 6), MATRIX[:6].__matmul__, forbidden, dtype=float)
    assert solve(operator, MATRIX[:6] @ X, solver=solver, rng=0).converged


def test_shapes_are_kept():
    image = X.reshape(2, 3)
    assert_allclose(solve(lambda x: x.T.cumsum(0), image.T.cumsum(0), (2, 3)).x, image)
    assert solve(pylops.Diagonal(image), (image * image).ravel()).x.shape == (2, 3)
    with pytest.raises(InputError, match=r"shape \(3, 2\), but b has the shape \(2, 3\)"):
        solve(np.transpose, image, (2, 3))


@pytest.mark.parametrize("solver", LEAST_SQUARES_SOLVERS)
@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_real_start_keeps_x_real_under_complex_data(solver, as_matrix):
    fourier = np.fft.rfft(np.eye(6), axis=0)
    b = fourier @ X + np.array([1j, 0, 0, 0])  # no real x explains this part
    adjoint = fourier.conj().T.__matmul__
    operator = (
        fourier
        if as_matrix
        else FunctionOperator(np.fft.rfft, 6, adjoint if solver == "landweber" else None)
    )
    guide = adjoint if solver == "guided" else None
    result = solve(operator, b, x0=np.zeros(6), solver=solver, guide=guide, rng=0)
    assert (result.status, result.x.dtype) == ("stationary", float)
    assert_allclose(result.x, X, rtol=1e-4)


def test_a_map_that_ignores_the_imaginary_part_leaves_it_zero():
    assert_allclose(solve(lambda x: np.fft.fft(x.real), np.fft.fft(X), 6).x, X)


def test_an_operator_in_single_precision_solves_double_data_to_its_accuracy():
    single = MATRIX.astype(np.float32)
    result = solve(lambda x: single @ x.astype(np.float32), MATRIX @ X, 6, rtol=1e-5)
    assert result.converged
    assert_allclose(result.x, X, rtol=1e-4)


def test_the_report_on_a_sound_operator():
    report = check_operator(lambda x: (MATRIX @ x).reshape(2, 4), 6, lambda y: MATRIX.T @ y.ravel())
    assert (report.ok, report.x_shape, report.b_shape, report.dtype) == (True, (6,), (2, 4), float)
    assert max(report.linearity_error, report.repeatability_error, report.adjoint_error) < 1e-14
    assert report.seconds_per_pass == 6 * report.seconds_per_evaluation


@pytest.mark.parametrize(
    ("function", "adjoint", "complaint"),
    [
        (lambda x: x + 1, None, "affine"),
        (np.abs, None, "not linear"),
        (
            lambda x: x + NOISE.normal(0, 0.01, 6),
            None,
            "not repeatable",
        ),
        (np.cumsum, np.cumsum, "adjoint is off"),
        (np.negative, np.positive, "adjoint is off"),
    ],
)
def test_the_report_names_the_fault(function, adjoint, complaint):
    report = check_operator(function, 6, adjoint)
    assert not report.ok
    assert complaint in str(report)


def test_a_model_as_a_keeps_the_shape_of_x():
    model = adjfree.learn(lambda x: x.cumsum(0), (5, 4))
    assert_allclose(solve(model, np.ones((5, 4)).cumsum(0)).x, np.ones((5, 4)), strict=True)
