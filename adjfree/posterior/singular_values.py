"""The factor that copes with any condition: the singular values of the equilibrated rows."""

import math
from functools import cache

import numpy as np
from scipy import linalg

from adjfree.linalg.arrays import Array
from adjfree.linalg.least_squares.householder import triangle_by_slabs
from adjfree.linalg.matrix import Matrix
from adjfree.posterior.gaussian import Factor, Factorisation, GaussianProblem

_SVD_FLOPS = 25  # times d³
_MATRICES = 10  # of d² entries: two triangles, their stack, and LAPACK's work space
_SLAB_ENTRIES = 2**22  # of the rows that are copied at a time
_RANK_MARGIN = 4  # errors of ε in each of d unit columns move a singular value by up to √d·ε


def by_singular_values(problem: GaussianProblem) -> Factorisation:
    @cache
    def triangles() -> list[Array]:
        return [_triangle(rows) for rows in (problem.A, problem.L) if rows is not None]

    d = problem.d
    flops = 2 * problem.A.shape[0] * d**2 + _SVD_FLOPS * d**3
    return Factorisation(
        flops, 8 * _MATRICES * d**2, lambda strength: SingularValues(problem, strength, triangles())
    )


class SingularValues(Factor):
    """`triangles` are R of the QR factorisations of A and, if there is one, of L."""

    def __init__(self, problem: GaussianProblem, strength: float, triangles: list[Array]) -> None:
        super().__init__(problem, strength)
        self._data_triangle, *penalty = triangles
        rows = [self._data_triangle, *(math.sqrt(strength) * each for each in penalty)]
        if problem.damp:
            rows.append(problem.damp * np.eye(problem.d))
        stack = np.vstack(rows) / self.scales
        _, values, directions = linalg.svd(stack, full_matrices=False, overwrite_a=True)
        rounding = np.finfo(float).eps * math.sqrt(problem.A.shape[0])
        error = _RANK_MARGIN * math.sqrt(problem.d) * max(problem.precision, rounding)
        is_kept = values > error
        self.nullity = int((~is_kept).sum())
        root = directions[is_kept].T / values[is_kept]
        # The error moves an entry of a null vector by at most its size times that deviation.
        null_share = np.linalg.norm(directions[~is_kept], axis=0)
        self.undetermined = null_share > error * np.linalg.norm(root, axis=1)
        self._root: Array = root / self.scales[:, None]  # H⁻¹ = root rootᵀ

    def solve(self, vector: Array) -> Array:
        return np.asarray(self._root @ (vector @ self._root))

    def variances(self) -> Array:
        return np.asarray(np.vecdot(self._root, self._root))

    def draw(self, rng: np.random.Generator) -> Array:
        return self._root @ rng.standard_normal(self._root.shape[1])

    def _hat_trace(self) -> float:
        return float(np.sum((self._data_triangle @ self._root) ** 2))


def _triangle(matrix: Matrix) -> Array:
    rows, d = matrix.shape
    # An operator forms all its columns for each slab, so it gets a single one.
    slab = max(_SLAB_ENTRIES // d, d) if matrix.has_entries else rows
    triangle, _ = triangle_by_slabs(matrix, np.zeros(rows), np.dtype(float), slab)
    return triangle * matrix.column_norms
