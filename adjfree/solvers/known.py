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
from adjfree.linalg.known import KnownMatrix
from adjfree.linalg.stacking import stacked


def as_known(state: RunState, matrix: Any) -> KnownMatrix:
    """[w·A; L; damp·I] from the entries of A, `embedded` already. Plain ones are not copied."""
    system, penalty = state.system, state.system.penalty_rows
    if system.weights is not None:
        matrix = sparse.diags_array(system.weights) @ matrix
    if isinstance(penalty, LinearOperator):
        operator = stacked([matrix, penalty])
        return known_by_products(state, operator.matvec, operator.rmatvec)
    if penalty is not None:
        penalty = penalty.astype(system.dtype)
        is_dense = isinstance(matrix, np.ndarray)
        matrix = np.vstack([matrix, penalty.toarray()]) if is_dense else stacked([matrix, penalty])
    return KnownMatrix(matrix, damp=system.damp, pause=state.pause)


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
    shape = system.undamped_rows, system.d
    operator = LinearOperator(shape, apply, adjoint, dtype=system.dtype)
    if norms is None:
        norms = gradient.sampled_norms(adjoint, system.undamped_rows, system.dtype)
    faint = columns.faint_columns(state, norms)
    if len(faint) and columns.are_void(state, faint, apply):
        # An FFT leaves rounding in the columns that no datum sees, and scaling would blow it up.
        seen = np.ones(system.d, bool)
        seen[faint] = False
        operator = operator @ aslinearoperator(sparse.diags_array(seen, dtype=system.dtype))
        norms = seen * norms
    return KnownMatrix(operator, damp=system.damp, column_norms=norms, pause=state.pause)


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
