"""The rows that an objective puts around a matrix A: [w·A; √strength·L; damp·I].

L is among them only if the objective is plain least squares.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from adjfree.linalg.arrays import Array, real_type
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.norms import column_norms
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Anchor
from adjfree.linalg.real_form import real_form
from adjfree.linalg.stacking import stacked

_COPY_SHARE = 0.4  # of the memory; a copy is of use only if its factors fit as well


def with_rows(objective: Objective, A: Matrix, memory: float) -> Matrix:
    """From A alone, `embedded` already.

    Weights and L go into a copy if that fits, since entries factorise best; else into products.
    """
    weights, penalty = objective.row_weights(A.shape[0], A.dtype), objective.penalty_rows(A.dtype)
    settings: dict[str, Any] = {"damp": objective.damp, "pause": A.pause}
    if weights is None and penalty is None:
        return Matrix(A.source, column_norms=A.source_norms, **settings)
    if not A.has_entries or isinstance(penalty, LinearOperator):
        norms = A.source_norms if weights is None else None
        if norms is not None and penalty is not None:
            norms = np.hypot(norms, Matrix(penalty).column_norms)
        return Matrix(_products(A, weights, penalty), column_norms=norms, **settings)
    size = A.bytes_of_a_copy
    if penalty is not None:
        size += (
            size * penalty.shape[0] // A.shape[0] if A.is_dense else Matrix(penalty).bytes_of_a_copy
        )
    if size <= _COPY_SHARE * memory:
        return Matrix(_entries(A, weights, penalty), nbytes=size, **settings)
    norms = column_norms(A.source, weights)
    norms = norms if penalty is None else np.hypot(norms, column_norms(penalty))
    return Matrix(_products(A, weights, penalty), column_norms=norms, **settings)


def with_row_scales(matrix: Matrix, scales: Array, memory: float) -> Matrix:
    """An undamped matrix with each row multiplied by its scale."""
    if matrix.has_entries and (size := matrix.bytes_of_a_copy) <= _COPY_SHARE * memory:
        return Matrix(
            _entries(matrix, scales, None), unit=matrix.unit, nbytes=size, pause=matrix.pause
        )
    norms = column_norms(matrix.source, scales) / matrix.unit if matrix.has_entries else None
    return Matrix(_products(matrix, scales, None), column_norms=norms, pause=matrix.pause)


def with_proximal_rows(
    objective: Objective, matrix: Matrix, anchor: Anchor, R: Array, memory: float
) -> tuple[Matrix, Anchor]:
    """Rows that add ‖R (x − anchor.x)‖² to the objective, and their part of the residual.

    A vector stands for a diagonal R.
    """
    residual = np.insert(anchor.residual, matrix.source_rows, np.zeros(len(R)))
    if objective.is_least_squares and not matrix.damp and R.ndim == 1 and np.ptp(R) == 0:
        # Least squares solves for the step, so its damping is just that term, and needs no copy.
        damped = Matrix(
            matrix.source, damp=R[0], column_norms=matrix.source_norms, pause=matrix.pause
        )
        return damped, Anchor(anchor.x, residual)
    A = Matrix(matrix.source, pause=matrix.pause)
    rows = sparse.diags_array(R, format="csr") if R.ndim == 1 else R
    room = _COPY_SHARE * memory - (R.itemsize * len(R) * A.shape[1] if A.is_dense else 0)
    source = (_entries if A.has_entries and A.bytes_of_a_copy <= room else _products)(A, None, rows)
    norms = np.hypot(matrix.source_norms, R if R.ndim == 1 else column_norms(R))
    return matrix.with_source(source, norms), Anchor(anchor.x, residual)


def without_columns(matrix: Matrix, indices: Array) -> Matrix:
    """The matrix with zeros in these columns. A copy that `with_rows` has made is changed."""
    kept = np.ones(matrix.shape[1], real_type(matrix.dtype))
    kept[indices] = 0
    source, mask, norms = matrix.source, sparse.diags_array(kept), matrix.source_norms * kept
    if matrix.is_dense and matrix.nbytes:
        source[:, indices] = 0
    elif matrix.nbytes:
        source = source @ mask
    else:
        source = aslinearoperator(source) @ aslinearoperator(mask)
    return matrix.with_source(source, norms)


def embedded(source: Any, dtype: np.dtype[Any], data_type: np.dtype[Any]) -> Any:
    """A for unknowns and data of these types. For a real x, a complex row becomes two real ones."""
    if not isinstance(source, LinearOperator):
        if dtype != data_type:
            return real_form(source, complex_unknowns=False).astype(dtype, copy=False)
        source = source if dtype.kind == "c" or source.dtype.kind != "c" else source.real
        return source.astype(dtype, copy=False)

    def typed(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        keep = np.asarray if data_type.kind == "c" else np.real
        return lambda vector: keep(function(vector)).astype(data_type, copy=False)

    operator = LinearOperator(
        source.shape, typed(source.matvec), typed(source.rmatvec), dtype=data_type
    )
    is_mixed = dtype == real_type(data_type) != data_type
    return real_form(operator, complex_unknowns=False) if is_mixed else operator


def _entries(A: Matrix, weights: Array | None, penalty: Any) -> Any:
    rows, columns = A.shape
    if A.is_sparse:
        weighted = A.source if weights is None else sparse.diags_array(weights) @ A.source
        return weighted if penalty is None else stacked([weighted, penalty.astype(A.dtype)])
    whole = np.empty((rows + (0 if penalty is None else penalty.shape[0]), columns), A.dtype)
    np.multiply(A.source, 1 if weights is None else weights[:, None], out=whole[:rows])
    if penalty is not None:
        sparse.csr_array(penalty, dtype=A.dtype).toarray(out=whole[rows:])
    return whole


def _products(A: Matrix, weights: Array | None, penalty: Any) -> LinearOperator:
    rows, columns = A.shape

    def apply(x: Array) -> Array:
        image = A.apply(x := x.ravel())
        image = image if weights is None else weights * image
        return image if penalty is None else np.concatenate([image, penalty @ x], dtype=A.dtype)

    def adjoint(y: Array) -> Array:
        data = (y := y.ravel())[:rows]
        pulled = A.adjoint(data if weights is None else weights * data)
        if penalty is None:
            return pulled
        return np.asarray(pulled + (penalty.T @ y[rows:].conj()).conj(), A.dtype)

    shape = rows + (0 if penalty is None else penalty.shape[0]), columns
    return LinearOperator(shape, apply, adjoint, dtype=A.dtype)
