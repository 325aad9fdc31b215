"""Matrix against the dense matrix that it stands for."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.sparse.linalg import lsmr as scipy_lsmr

from adjfree.linalg.least_squares.cgls import cgls_to_level
from adjfree.linalg.least_squares.lsmr import Lsmr
from adjfree.linalg.matrix import Matrix
from tests.helpers import normal, relative_error, with_spectrum

FORMS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "csr": sparse.csr_array,
    "csc": sparse.csc_array,
    "coo": sparse.coo_array,
    "operator": aslinearoperator,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", ["f8", "c8"])
@pytest.mark.parametrize("damp", [0.0, 0.7])
def test_every_form_stands_for_the_stacked_matrix(form, dtype, damp):
    rng = np.random.default_rng(0)
    matrix = normal(rng, (200, 90), dtype) * (rng.random((200, 90)) < 0.7)  # more than one slab
    matrix[:, 3] = matrix[5] = 0
    given = np.linalg.norm(matrix, axis=0) if form == "operator" else None
    subject = Matrix(FORMS[form](matrix), damp=damp, column_norms=given)
    whole = np.vstack([matrix, damp * np.eye(90)]) if damp else matrix
    x, y = normal(rng, 90, dtype), normal(rng, len(whole), dtype)
    norms = np.linalg.norm(whole, axis=0)
    scaled = whole / np.where(norms, norms, 1)

    assert subject.shape == whole.shape
    assert subject.apply(x).dtype == subject.adjoint(y).dtype == dtype
    assert relative_error(subject.apply(x), whole @ x) < 1e-6
    assert relative_error(subject.adjoint(y), whole.conj().T @ y) < 1e-6
    assert subject.column_norms == pytest.approx(norms, rel=1e-6)
    cosines = np.abs(scaled.conj().T @ y) / np.linalg.norm(y)
    assert subject.stationarity(y) == pytest.approx(cosines.max(), rel=1e-5)
    for rows in (slice(None), slice(150, 230)):
        assert relative_error(subject.equilibrated(np.dtype(complex), rows), scaled[rows]) < 1e-6


@pytest.mark.parametrize("form", ["C", "csr"])
def test_column_norms_neither_overflow_nor_underflow(form):
    units = np.array([1e-170, 1.0, 1e170])
    subject = Matrix(FORMS[form](np.array([[3.0], [4.0]]) * units))
    assert subject.column_norms / units == pytest.approx(5)


def test_repeated_sparse_entries_are_summed_and_the_input_is_left_alone():
    matrix = sparse.csr_array(([1.0, 2.0], [0, 0], [0, 2]), shape=(1, 1))
    assert Matrix(matrix).column_norms == [3]
    assert matrix.nnz == 2


@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_lsmr_takes_the_steps_of_scipys(dtype):
    matrix = with_spectrum(np.geomspace(1, 0.05, 30), 50, 30, dtype=dtype)
    b = normal(np.random.default_rng(1), 50, dtype)
    run = Lsmr(Matrix(matrix), b, 1.0)
    for steps in range(1, 9):
        run.step()
        residual = b - matrix @ run.x
        size = np.linalg.norm(residual)
        assert relative_error(run.x, scipy_lsmr(matrix, b, maxiter=steps)[0]) < 1e-10
        assert run.residual_norm == pytest.approx(size)
        assert run.gradient == pytest.approx(np.linalg.norm(matrix.conj().T @ residual) / size)


def test_cgls_ends_early_if_the_level_is_out_of_reach():
    matrix, calls = with_spectrum(np.geomspace(1, 0.5, 10), 50, 30), []
    subject = Matrix(matrix, pause=lambda: calls.append(1))
    assert cgls_to_level(subject.apply, subject.adjoint, np.ones(50), 1e-3, 10**4) is None
    assert len(calls) < 30
