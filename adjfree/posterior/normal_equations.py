"""The factor for many unknowns: Cholesky's, of the Hessian itself."""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.linalg.arrays import Array
from adjfree.linalg.matrix import Matrix
from adjfree.posterior.block_cholesky import BlockCholesky, Blocks
from adjfree.posterior.gaussian import Factor, Factorisation, GaussianProblem

_QUICK_FLOPS = 1e10  # a fraction of a second; beyond it, probes find the hat matrix's trace
_COPIES = 3  # of the factor's size: itself, AᵀA, and H


def by_normal_equations(problem: GaussianProblem) -> Factorisation:
    matrices = [each for each in (problem.A, problem.L) if each is not None]
    if all(each.is_sparse for each in matrices):
        blocks = Blocks.of_rows(sparse.vstack([each.source for each in matrices], format="csr"))
        flops = blocks.flops
    else:
        blocks = Blocks.single(problem.d)
        flops = blocks.flops + problem.A.is_dense * problem.A.shape[0] * problem.d**2
    grams = cache(lambda: [gram(each) for each in matrices])
    return Factorisation(
        flops,
        blocks.nbytes + 8 * (_COPIES - 1) * blocks.entries,
        lambda strength: NormalEquations(problem, strength, grams(), blocks),
    )


def gram(matrix: Matrix) -> Any:
    """Sparse if the matrix is."""
    return matrix.source.T @ matrix.source if matrix.has_entries else matrix.gram


class NormalEquations(Factor):
    """`grams` are AᵀA and, if there is a penalty, LᵀL."""

    def __init__(
        self, problem: GaussianProblem, strength: float, grams: list[Any], blocks: Blocks
    ) -> None:
        super().__init__(problem, strength)
        self._data_gram, *penalty = grams
        self._is_quick = blocks.flops <= _QUICK_FLOPS
        prior = problem.damp**2 * sparse.eye_array(problem.d, format="csr")
        hessian = self._data_gram + sum((strength * each for each in penalty), prior)
        self._cholesky = BlockCholesky(hessian, blocks, self.scales)
        self.nullity = len(self._cholesky.pinned)

    def solve(self, vector: Array) -> Array:
        return self._cholesky.solve(vector)

    def variances(self) -> Array:
        return np.asarray(self._cholesky.inverse_diagonal())

    def _hat_trace(self) -> float:
        if not self._is_quick:
            return super()._hat_trace()
        return self._cholesky.trace_with_inverse(self._data_gram)
