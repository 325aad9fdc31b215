"""From the entries or a model of A alone to the matrix of the whole system."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from adjfree.engine import columns, gradient
from adjfree.engine.state import RunState
from adjfree.engine.system import System
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array
from adjfree.linalg.known import KnownMatrix, norms_of_columns
from adjfree.linalg.stacking import stacked

_COPY_SHARE = 0.4  # of the memory; a copy is of use only if its factors fit as well
_INDEX_BYTES = 8  # for each sparse entry, at most


def as_known(state: RunState, matrix: Any, void: Array | None = None) -> KnownMatrix:
    """[w·A; L; damp·I] from the entries of A, `embedded` already, without the columns `void`.

    Weights and L go into a copy if that fits, since entries factorise best; else into products.
    """
    system, penalty = state.system, state.system.penalty_rows
    if system.is_plain and void is None:
        return KnownMatrix(matrix, damp=system.damp, pause=state.pause)
    size = _bytes(matrix)
    room = state.model_room - (size if system.matrix is None else 0)
    if sparse.issparse(penalty):
        is_dense = isinstance(matrix, np.ndarray)
        size += penalty.shape[0] * system.d * system.dtype.itemsize if is_dense else _bytes(penalty)
    if isinstance(penalty, LinearOperator) or size > _COPY_SHARE * room:
        return _known_without_copy(state, matrix, void)
    whole = _with_all_rows(system, matrix, void)
    return KnownMatrix(whole, damp=system.damp, pause=state.pause, nbytes=size)


def _with_all_rows(system: System, matrix: Any, void: Array | None) -> Any:
    weights, penalty = system.weights, system.penalty_rows
    if sparse.issparse(matrix):
        matrix = matrix if weights is None else sparse.diags_array(weights) @ matrix
        matrix = matrix if penalty is None else stacked([matrix, penalty.astype(system.dtype)])
        return matrix if void is None else matrix @ _without(system, void)
    whole = np.empty((system.undamped_rows, system.d), system.dtype)
    np.multiply(matrix, 1 if weights is None else weights[:, None], out=whole[: system.data_rows])
    if penalty is not None:
        sparse.csr_array(penalty, dtype=system.dtype).toarray(out=whole[system.data_rows :])
    if void is not None:
        whole[:, void] = 0
    return whole


def _known_without_copy(state: RunState, matrix: Any, void: Array | None) -> KnownMatrix:
    system, penalty = state.system, state.system.penalty_rows
    entries = KnownMatrix(matrix)

    def apply(x: Array) -> Array:
        return system.with_other_rows(entries.matrix @ x.ravel(), x.ravel())[: system.undamped_rows]

    def adjoint(y: Array) -> Array:
        pulled = entries.adjoint(system.weighed(y.ravel()[: system.data_rows].copy()))
        return pulled if penalty is None else pulled + system.penalty_adjoint(y.ravel())

    if isinstance(penalty, LinearOperator):
        return known_by_products(state, apply, adjoint)
    norms = norms_of_columns(entries.matrix, system.weights)
    if penalty is not None:
        norms = np.hypot(norms, norms_of_columns(sparse.csr_array(penalty)))
    return _by_products(state, apply, adjoint, norms, void)


def known_from_model(state: RunState, model: Model) -> KnownMatrix:
    system = state.system
    if model.matrix is not None:
        return as_known(state, embedded(system, model.matrix))

    def apply(x: Array) -> Array:
        image = model.matvec(x)
        image = system.embed(image if system.data_type.kind == "c" else image.real)
        return system.with_other_rows(image, x)[: system.undamped_rows]

    def adjoint(y: Array) -> Array:
        data = y[: system.data_rows]
        data = data if system.weights is None else system.weights * data
        pulled: Array = model.rmatvec(np.ascontiguousarray(data).view(system.data_type))
        pulled = pulled if system.dtype.kind == "c" else pulled.real
        return pulled if system.penalty_rows is None else pulled + system.penalty_adjoint(y)

    norms = model.column_norms if system.is_plain else None
    return known_by_products(state, apply, adjoint, norms)


def known_by_products(
    state: RunState,
    apply: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    norms: Array | None = None,
) -> KnownMatrix:
    """From the products with [w·A; L] and its adjoint."""
    system = state.system
    if norms is None:
        norms = gradient.sampled_norms(adjoint, system.undamped_rows, system.dtype)
    # An FFT leaves rounding in the columns that no datum sees, and scaling would blow it up.
    faint = columns.faint_columns(state, norms)
    is_void = len(faint) and columns.are_void(state, faint, apply)
    return _by_products(state, apply, adjoint, norms, faint if is_void else None)


def _by_products(
    state: RunState,
    apply: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    norms: Array,
    void: Array | None,
) -> KnownMatrix:
    system = state.system
    operator = LinearOperator((system.undamped_rows, system.d), apply, adjoint, dtype=system.dtype)
    if void is not None:
        mask = _without(system, void)
        operator, norms = operator @ aslinearoperator(mask), np.abs(mask @ norms)
    return KnownMatrix(operator, damp=system.damp, column_norms=norms, pause=state.pause)


def _without(system: System, void: Array) -> Any:
    """The identity, less these columns."""
    diagonal = np.ones(system.d, system.dtype)
    diagonal[void] = 0
    return sparse.diags_array(diagonal)


def _bytes(matrix: Any) -> int:
    is_dense = isinstance(matrix, np.ndarray)
    return int(matrix.nbytes if is_dense else matrix.nnz * (matrix.dtype.itemsize + _INDEX_BYTES))


def embedded(system: System, matrix: Any) -> Any:
    """In the system's type: for real unknowns, a complex row becomes two real ones."""
    if system.dtype == system.data_type:
        matrix = matrix if system.dtype.kind == "c" or matrix.dtype.kind != "c" else matrix.real
        return matrix.astype(system.dtype, copy=False)
    if isinstance(matrix, np.ndarray):
        return system.embed(matrix.T).T
    pairs = sparse.kron(matrix.real, [[1], [0]]) + sparse.kron(matrix.imag, [[0], [1]])
    return sparse.csr_array(pairs, dtype=system.dtype)


def without_embedding(system: System, matrix: Any) -> Any:
    """The inverse of `embedded`."""
    if system.dtype == system.data_type:
        return matrix
    if isinstance(matrix, np.ndarray):
        return matrix.T.view(system.data_type).T
    return (matrix[0::2] + 1j * matrix[1::2]).astype(system.data_type)
