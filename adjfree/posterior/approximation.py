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
_LEAST_MEAN = 1e-6  # of the largest; a mean of counts that is held at zero would weigh without end


@dataclass(frozen=True, eq=False)
class Approximation:
    """`problem` has x / `x_unit` for its unknowns and w·b / `data_unit` for its data.

    A complex number is two real ones that follow each other, so a datum has `rows_per_datum` rows.
    The strength of a quadratic penalty is in `strength_unit`. `A`, `residual` and `L` are real too,
    but in the user's units, and without the weights of a loss.
    """

    problem: GaussianProblem
    x_unit: float
    data_unit: float
    strength_unit: float
    rows_per_datum: int
    A: Matrix
    residual: Array
    L: Matrix | None

    @property
    def sigma_unit(self) -> float:
        """The deviation of a datum, if that of a row of `problem` is 1."""
        return self.data_unit * math.sqrt(self.rows_per_datum)


def approximation(solved: SolvedProblem, precision: float) -> Approximation:
    """`precision` is the relative error of a column of the matrix."""
    objective, is_complex = solved.objective, solved.x.dtype.kind == "c"
    rows_per_datum = 2 if solved.data_type.kind == "c" else 1
    assert solved.residual is not None
    given = np.ones(objective.b.size) if objective.weights is None else objective.weights
    roots, residual = _whitened(objective, solved.residual)
    given, weights = np.repeat(given, rows_per_datum), np.repeat(given * roots, rows_per_datum)
    source = _entries_if_cheap(solved.matrix, solved.memory)
    A = Matrix(_real(source, is_complex, rows_per_datum == 2))
    weighted = _weighted(A, weights, solved)
    x, gain = _as_real(solved.x), weighted.largest_norm or 1.0
    data_unit = max(norm(residual), weighted.rounding(x, 1.0)) or 1.0
    L, L_unit = None, 1.0
    if objective.is_penalised:
        maps = [_entries_if_cheap(each, solved.memory) for each in objective.operators]
        maps = [sparse.csr_array(each) if isinstance(each, np.ndarray) else each for each in maps]
        L = Matrix(_real_penalty(stacked(maps), is_complex))
        L_unit = L.largest_norm or 1.0
    problem = GaussianProblem(
        _divided(weighted, gain),
        x * (gain / data_unit),
        residual / data_unit,
        int(np.count_nonzero(weights)),
        (*objective.x_shape, 2) if is_complex else objective.x_shape,
        precision,
        L and _divided(L, L_unit),
        objective.damp / gain,
    )
    units = data_unit / gain, data_unit, (gain / L_unit) ** 2
    plain = weighted if objective.loss is None else _weighted(A, given, solved)
    return Approximation(problem, *units, rows_per_datum, plain, _as_real(solved.residual), L)


def _whitened(objective: Objective, residual: Array) -> tuple[Array | float, Array]:
    """Further weights that make the noise alike, and the residual with them. An outlier's is 0."""
    if (loss := objective.loss) is None:
        return 1.0, _as_real(residual)
    residual = objective.by_datum(residual)
    squares, noise = loss.whitened(residual)
    if isinstance(loss, Poisson):
        means = loss.means(residual)[is_seen := loss.weights > 0]
        least = _LEAST_MEAN * max(means.max(), 1.0)
        if means.min() > least or not objective.is_penalised:  # or empty data choose the strength
            squares[is_seen] = 1 / np.maximum(means, least)
    return np.sqrt(squares), _as_real(noise * np.sqrt(squares))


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


def _weighted(A: Matrix, weights: Array, solved: SolvedProblem) -> Matrix:
    weighted = _scaled(A, weights, solved.memory)
    is_model = isinstance(solved.matrix, Model)
    return _without_rounding_columns(weighted, A, weights, solved) if is_model else weighted


def _scaled(A: Matrix, weights: Array, memory: float) -> Matrix:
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
    seen = column_norms(A.source, is_seen) if A.has_entries else _scaled(A, is_seen, 0).column_norms
    is_kept = seen > FAINT * solved.precision * reference
    if is_kept[seen > 0].all():
        return weighted
    mask = sparse.diags_array(is_kept.astype(float))
    source = weighted.source @ (mask if weighted.has_entries else aslinearoperator(mask))
    return Matrix(source, column_norms=weighted.column_norms * is_kept)
