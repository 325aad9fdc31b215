"""From what a result remembers to a real Gaussian problem, in units that make its sizes near 1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from adjfree.core.solved_problem import SolvedProblem
from adjfree.learning.model import Model
from adjfree.linalg import stacked_rows
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.losses.poisson import Poisson
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.norms import column_norms
from adjfree.linalg.objective import Objective
from adjfree.linalg.real_form import real_form
from adjfree.linalg.stacking import stacked
from adjfree.posterior.gaussian import GaussianProblem
from adjfree.solvers.outer.matrices import FAINT
from adjfree.solvers.outer.model_entries import sparse_entries

_FEW_ENTRIES = 2**20  # a model of up to this size is quicker to handle as an array
_LEAST_MEAN = 1e-6  # of the largest; a smaller mean of a count is held there by its bound of 0


@dataclass(frozen=True, eq=False)
class Approximation:
    """`problem` has x / `x_unit` for its unknowns and w·b / `data_unit` for its data.

    A complex number is two real ones that follow each other, so a datum has `rows_per_datum` rows.
    The strength of a quadratic penalty is in `strength_unit`.
    """

    problem: GaussianProblem
    x_unit: float
    data_unit: float
    strength_unit: float
    rows_per_datum: int

    @property
    def sigma_unit(self) -> float:
        """The deviation of a datum, if that of a row of `problem` is 1."""
        return self.data_unit * math.sqrt(self.rows_per_datum)


def approximation(solved: SolvedProblem, precision: float) -> Approximation:
    """`precision` is the relative error of a column of the matrix."""
    objective, is_complex = solved.objective, solved.x.dtype.kind == "c"
    rows_per_datum = 2 if solved.data_type.kind == "c" else 1
    weights, residual = _weights_and_residual(solved)
    weights = np.repeat(weights, rows_per_datum)
    source = _entries_if_cheap(solved.matrix, solved.memory)
    A = Matrix(_real(source, is_complex, rows_per_datum == 2))
    weighted = _weighted(A, weights, solved.memory)
    if isinstance(solved.matrix, Model):
        weighted = _without_rounding_columns(weighted, A, weights, solved)
    x, gain = _as_real(solved.x), weighted.largest_norm or 1.0
    data_unit = max(norm(residual), weighted.rounding(x, 1.0)) or 1.0
    L, L_unit = None, 1.0
    if objective.is_penalised:
        maps = [_entries_if_cheap(each, solved.memory) for each in objective.operators]
        maps = [sparse.csr_array(each) if isinstance(each, np.ndarray) else each for each in maps]
        L = Matrix(_real_penalty(stacked(maps), is_complex))
        L = _divided(L, L_unit := L.largest_norm or 1.0)
    problem = GaussianProblem(
        _divided(weighted, gain),
        x * (gain / data_unit),
        residual / data_unit,
        int(np.count_nonzero(weights)),
        (*objective.x_shape, 2) if is_complex else objective.x_shape,
        precision,
        L,
        objective.damp / gain,
    )
    return Approximation(problem, data_unit / gain, data_unit, (gain / L_unit) ** 2, rows_per_datum)


def _weights_and_residual(solved: SolvedProblem) -> tuple[Array, Array]:
    """Under a loss, the weights are those that make the noise alike. An outlier's is 0."""
    objective, residual = solved.objective, solved.residual
    assert residual is not None
    weights = np.ones(objective.b.size) if objective.weights is None else objective.weights
    if (loss := objective.loss) is None:
        return weights, _as_real(residual)
    residual = objective.by_datum(residual)
    squares, noise = loss.whitened(residual)
    if isinstance(loss, Poisson):
        means = np.where(weights > 0, loss.means(residual), math.nan)
        if np.nanmin(means) > _LEAST_MEAN * np.nanmax(means):
            squares = np.nan_to_num(1 / means)
    return weights * np.sqrt(squares), _as_real(noise * np.sqrt(squares))


def _as_real(vector: Array) -> Array:
    return np.ascontiguousarray(vector, np.promote_types(vector.dtype, float)).view(float)


def _entries_if_cheap(matrix: Any, memory: int) -> Any:
    if not isinstance(matrix, Model):
        return matrix
    if matrix.matrix is not None:
        return matrix.matrix
    m, d = matrix.shape
    if m * d <= _FEW_ENTRIES:
        return (matrix.H @ np.eye(m)).conj().T if m < d else matrix @ np.eye(d)
    entries = sparse_entries(matrix, memory // 2, lambda: None)
    return matrix if entries is None else entries


def _real(source: Any, has_complex_x: bool, has_complex_image: bool) -> Any:
    """In double precision, with the two parts of a complex number next to each other."""
    dtype = np.dtype(complex if has_complex_image else float)
    source = stacked_rows.embedded(source, dtype, dtype)
    return real_form(source, complex_unknowns=has_complex_x) if has_complex_image else source


def _real_penalty(L: Any, has_complex_x: bool) -> Any:
    """All real parts of L x come before the imaginary ones, as further operators would."""
    if not has_complex_x and L.dtype.kind != "c":
        return _real(L, False, False)
    source, count = _real(L, has_complex_x, True), 2 * L.shape[0]
    order = sparse.eye_array(count, format="csr")[np.arange(count).reshape(-1, 2).T.ravel()]
    return (order if sparse.issparse(source) else aslinearoperator(order)) @ source


def _weighted(A: Matrix, weights: Array, memory: float) -> Matrix:
    if (weights == 1).all():
        return A
    return stacked_rows.with_rows(Objective(weights, (A.shape[1],), weights), A, memory)


def _divided(matrix: Matrix, unit: float) -> Matrix:
    return Matrix(matrix.source * (1 / unit), column_norms=matrix.column_norms / unit)


def _without_rounding_columns(
    weighted: Matrix, A: Matrix, weights: Array, solved: SolvedProblem
) -> Matrix:
    """An FFT leaves rounding in the columns that no datum sees, and that would pass for data."""
    is_by_products = solved.matrix.matrix is None
    reference = A.largest_norm if is_by_products else A.column_norms
    is_seen = (weights > 0).astype(float)
    if A.has_entries:
        seen = column_norms(A.source, is_seen)
    else:
        seen = _weighted(A, is_seen, 0).column_norms
    is_kept = seen > FAINT * solved.precision * reference
    if is_kept[seen > 0].all():
        return weighted
    mask = sparse.diags_array(is_kept.astype(float))
    source = weighted.source @ (mask if weighted.has_entries else aslinearoperator(mask))
    return Matrix(source, column_norms=weighted.column_norms * is_kept)
