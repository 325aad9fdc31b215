"""The matrix of the whole system, [w·A; L; damp·I], from whatever is known of A."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.engine.judging import column_scales
from adjfree.engine.state import RunState
from adjfree.learning.model import Model
from adjfree.linalg import stacked_rows
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.matrix import Matrix

FAINT = 30  # a column with up to so many times its share of the errors does the rank no harm


def embedded(state: RunState, source: Any) -> Any:
    """Entries or products of A, in the types of the run."""
    return stacked_rows.embedded(source, state.system.dtype, state.system.data_type)


def from_entries(state: RunState, entries: Any) -> Matrix:
    """They are `embedded` already."""
    A = Matrix(entries, pause=state.pause)
    held = A.bytes_of_a_copy if state.system.matrix is None else 0
    return stacked_rows.with_rows(state.objective, A, state.model_room - held)


def from_model(state: RunState, model: Model) -> Matrix:
    if model.matrix is not None:
        return from_entries(state, embedded(state, model.matrix))
    norms = model.column_norms if state.objective.weights is None else None
    A = Matrix(embedded(state, model), column_norms=norms, pause=state.pause)
    return _without_rounding_columns(state, stacked_rows.with_rows(state.objective, A, 0))


def from_adjoint(state: RunState) -> Matrix:
    """Each product is then an evaluation."""
    system = state.system
    products = LinearOperator(
        (system.undamped_rows, system.d),
        lambda x: system.apply(x.ravel())[: system.undamped_rows],
        lambda y: system.adjoint(np.pad(y.ravel(), (0, system.m - len(y)))),
        dtype=system.dtype,
    )
    return _without_rounding_columns(state, Matrix(products, damp=system.damp, pause=state.pause))


def with_true_errors(state: RunState, matrix: Matrix, model: Model | None) -> Matrix:
    """Tell unknowns in small units from columns that are faint beside the errors of A.

    An FFT leaves errors of one size in all columns, and equilibration would blow them up. One
    evaluation, in which every column counts alike, shows that size.
    """
    system = state.system
    if system.matrix is not None or system.meter.left < 1:
        return matrix
    if model is not None and not model.exact:
        return matrix  # its own errors would pass for those of A
    if matrix.largest_norm <= FAINT * matrix.least_norm:
        return matrix
    signs = np.random.default_rng(0).choice([-1, 1], system.d)
    x = (signs * (matrix.least_norm / matrix.scales)).astype(system.dtype)
    error = norm(system.apply(x) - matrix.apply(x))
    if error <= FAINT * matrix.rounding(x, system.precision):
        return matrix
    return matrix.with_least_norm(min(error / norm(x) / system.precision, matrix.largest_norm))


def _without_rounding_columns(state: RunState, matrix: Matrix) -> Matrix:
    """An FFT leaves rounding in the columns that no datum sees, and scaling would blow it up."""

    def undamped(x: Array) -> Array:
        return matrix.apply(x)[: matrix.source_rows]

    faint = column_scales.faint_columns(state, matrix.source_norms)
    is_void = len(faint) and column_scales.are_void(state, faint, undamped)
    return stacked_rows.without_columns(matrix, faint) if is_void else matrix
