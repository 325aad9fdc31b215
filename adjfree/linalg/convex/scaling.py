"""From an objective in the user's units and types to a real subproblem of size 1, and back."""

import dataclasses
import math
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.convex.grid_differences import GridDifferences, difference_axes
from adjfree.linalg.convex.preconditioner import cosine_diagonal
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.objective import Objective
from adjfree.linalg.real_form import joined, real_form, split
from adjfree.linalg.stacking import stacked
from adjfree.linalg.subproblem import Goal, Subproblem

_DENSE_ENTRY, _SPARSE_ENTRY = 8, 12  # bytes of a double, and with its index
_EXTREME = 1e60  # a strength beyond this acts as this does, and its powers would overflow


class Scaling:
    """`problem` is the objective on `matrix` for the data `b`. Its strength is yet to be set.

    x is complex if the matrix is. All units are powers of two, so a bound that holds in one set of
    units holds exactly in the other.
    """

    def __init__(self, objective: Objective, matrix: Matrix, b: Array, goal: Goal) -> None:
        self.is_complex = matrix.dtype.kind == "c"
        A, size, bounds = (
            self._normalised(matrix, goal.memory),
            norm(b),
            objective.bounds_in(matrix.dtype),
        )
        if bounds is not None:  # they may keep x far from anything that b suggests
            size = max(size, A.unit * norm(np.clip(0.0, *bounds)))
        self.b_unit = _power_of_two(size)
        self.x_unit = self.b_unit / A.unit
        if bounds is not None:
            with np.errstate(over="ignore"):
                bounds = bounds[0] / self.x_unit, bounds[1] / self.x_unit
        goal = dataclasses.replace(goal, level=goal.level / self.b_unit)
        damp = objective.damp / A.unit
        self.problem = Subproblem(A, self.inward_data(b), goal, damp=damp, bounds=bounds)
        self._strength_units = 1.0, 1.0  # their product may be beyond the range of a float
        if objective.is_penalised:
            self._add_penalty(objective)

    def inward_strength(self, strength: float) -> float:
        first, second = self._strength_units
        return min(max(strength / first / second, 1 / _EXTREME), _EXTREME)

    def outward_strength(self, scaled: Any) -> Any:
        first, second = self._strength_units
        return scaled * first * second

    def inward_data(self, b: Array) -> Array:
        return self.real(b) / np.float64(self.b_unit)

    def inward(self, x: Array) -> Array:
        return self.real(x) / np.float64(self.x_unit)

    def outward(self, x: Array) -> Array:
        return joined(x * self.x_unit, 0) if self.is_complex else x * self.x_unit

    def outward_data(self, b: Array) -> Array:
        return joined(b * self.b_unit, 0) if self.is_complex else b * self.b_unit

    def real(self, vector: Array) -> Array:
        return split(vector, 0).ravel() if self.is_complex else vector

    def _add_penalty(self, objective: Objective) -> None:
        A, operators, quadratic = self.problem.A, objective.operators, objective.quadratic
        grid = (2, *objective.x_shape) if self.is_complex else objective.x_shape
        if axes := difference_axes(operators, objective.x_shape):
            L: Matrix = GridDifferences(grid, [axis + self.is_complex for axis in axes], A.pause)
        else:
            whole = Matrix(stacked(operators), pause=A.pause)
            L = self._normalised(whole, math.inf)
            if whole.has_entries and len(operators) > 1:
                L.nbytes = max(L.nbytes, whole.bytes_of_a_copy)
        self.problem = dataclasses.replace(
            self.problem,
            L=L,
            parts=0 if quadratic else L.shape[0] // operators[0].shape[0],
            shrinks_x=not quadratic and len(operators) == 1 and _is_identity(operators[0]),
            spectra=cache(lambda: (cosine_diagonal(A, grid), cosine_diagonal(L, grid))),
        )
        ratio = A.unit / L.unit
        self._strength_units = ratio, ratio if quadratic else self.b_unit

    def _normalised(self, matrix: Matrix, memory: float) -> Matrix:
        """Without its damping, real, in double precision, and with columns of a size near 1.

        Entries of another type are copied if that fits, and else used through products.
        """
        source, copied = matrix.source, 0
        has_parts = self.is_complex or matrix.dtype.kind == "c"
        if matrix.has_entries and (has_parts or matrix.dtype != float):
            blocks = (1 + self.is_complex) * (1 + has_parts)
            copied = blocks * source.size * (_SPARSE_ENTRY if matrix.is_sparse else _DENSE_ENTRY)
        if copied > memory:
            plain, copied = Matrix(source), 0
            source = LinearOperator(source.shape, plain.apply, plain.adjoint, dtype=source.dtype)
        has_entries = not isinstance(source, LinearOperator)
        source = source if has_entries else _in_double(source)
        if has_parts:
            source = real_form(source, complex_unknowns=self.is_complex, axis=0)
        if has_entries:
            source = source.astype(float, copy=False)  # else every product would convert it
        norms = np.tile(matrix.source_norms, 2) if self.is_complex else matrix.source_norms
        unit = _power_of_two(norm(norms) / math.sqrt(len(norms)))
        settings = {"pause": matrix.pause, "is_slow": matrix.is_slow, "nbytes": copied}
        return Matrix(source, unit=unit, column_norms=norms, **settings)  # type: ignore[arg-type]


def _in_double(operator: LinearOperator) -> LinearOperator:
    """It may lead to the user's code, so it still gets flat vectors of its own type."""

    def cast(function: Any) -> Any:
        def apply(vector: Array) -> Array:
            if vector.dtype.kind == "c" and operator.dtype.kind != "c":  # a real L for a complex x
                return apply(vector.real) + 1j * apply(vector.imag)
            return np.asarray(function(np.ascontiguousarray(vector, operator.dtype)), dtype)

        return apply

    dtype = np.promote_types(operator.dtype, float)
    return LinearOperator(
        operator.shape,
        cast(lambda x: operator.matvec(x.ravel())),
        cast(lambda y: operator.rmatvec(y.ravel())),
        rmatmat=cast(operator.rmatmat),
        dtype=dtype,
    )


def _power_of_two(size: float) -> float:
    """A unit near `size`, by which one can divide without rounding."""
    return math.ldexp(1.0, math.frexp(size)[1] - 1) if size else 1.0


def _is_identity(matrix: Any) -> bool:
    if not sparse.issparse(matrix) or matrix.shape != (matrix.nnz, matrix.nnz):
        return False
    return bool((matrix.diagonal() == 1).all())
