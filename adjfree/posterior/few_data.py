"""The factor for far fewer data than unknowns: the prior's covariance, less what the data tell.

These are the formulas of universal kriging. G inverts the prior's P = strength·LᵀL + damp² I, and N
spans the null space of P:

    K = I + A G Aᵀ,    Z = N − G Aᵀ K⁻¹ A N,    M = (A N)ᵀ K⁻¹ A N,
    H⁻¹ = G − G Aᵀ K⁻¹ A G + Z M⁺ Zᵀ.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, sparse

from adjfree.linalg.arrays import Array
from adjfree.linalg.matrix import Matrix
from adjfree.posterior.block_cholesky import BlockCholesky, Blocks
from adjfree.posterior.gaussian import Factor, Factorisation, GaussianProblem

_COPIES = 5  # of a dense A: itself, G Aᵀ, and the work of solving for that
_EIGEN_FLOPS = 10  # times m³
_UNSEEN = 1e-9  # of the data's response to the terms of a null vector; N has errors below this


def by_few_data(problem: GaussianProblem) -> Factorisation | None:
    """None unless the prior is sparse, and leaves fewer unknowns free than there are data."""
    d, m = problem.d, problem.A.shape[0]
    L = Matrix(sparse.csr_array((1, d))) if problem.L is None else problem.L
    if m >= d or not L.is_sparse:
        return None
    if not problem.damp and d - min(L.shape[0], int(np.count_nonzero(L.column_norms))) > m:
        return None
    blocks = Blocks.of_rows(L.source)

    @lru_cache(1)  # without damping, one serves every strength
    def prior(shift: float) -> _Prior:
        return _Prior(problem.A, L, shift, blocks)

    def at(strength: float) -> Factor:
        weight = 1.0 if problem.L is None else strength
        return FewData(problem, strength, prior(problem.damp**2 / weight), weight)

    flops = blocks.flops + 4 * m * (blocks.entries + m * d) + _EIGEN_FLOPS * m**3
    return Factorisation(flops, blocks.nbytes + 8 * _COPIES * m * d, at)


class _Prior:
    """For P = LᵀL + shift·I. The data are rotated so that A G Aᵀ is diag(`signals`)."""

    def __init__(self, A: Matrix, L: Matrix, shift: float, blocks: Blocks) -> None:
        m, d = A.shape
        lengths = np.sqrt(L.squares + shift)
        matrix = L.source.T @ L.source + shift * sparse.eye_array(d)
        self.cholesky = BlockCholesky(matrix, blocks, np.where(lengths > 0, lengths, 1.0))
        transpose = A.source.T if A.is_dense else A.adjoint(np.eye(m))
        gains = self.cholesky.solve(transpose)
        signals, rotation = linalg.eigh(transpose.T @ gains)
        self.signals, self.gains = signals.clip(0), gains @ rotation
        pins = np.zeros((d, len(self.cholesky.pinned)))
        pins[self.cholesky.pinned, np.arange(pins.shape[1])] = 1
        null_space = self.cholesky.solve(pins)
        # A null vector that the data do not see has an image of rounding, beside that of its terms.
        terms = np.linalg.norm(A.column_norms[:, None] * null_space, axis=0)
        null_space /= np.where(terms > 0, terms, 1.0)
        _, seen, turn = np.linalg.svd(transpose.T @ null_space, full_matrices=False)
        self.null_space = null_space @ turn[seen > _UNSEEN].T
        self.unseen = pins.shape[1] - self.null_space.shape[1]
        self.null_images = rotation.T @ (transpose.T @ self.null_space)


class FewData(Factor):
    """P is `weight` times that of `prior`."""

    def __init__(
        self, problem: GaussianProblem, strength: float, prior: _Prior, weight: float
    ) -> None:
        super().__init__(problem, strength)
        self._prior, self._weight, self.nullity = prior, weight, prior.unseen
        self._noise_shares = shares = 1 / (1 + prior.signals / weight)  # K⁻¹
        self._whitened, triangle = np.linalg.qr(np.sqrt(shares)[:, None] * prior.null_images)
        trend = prior.null_space - prior.gains @ (shares[:, None] * prior.null_images) / weight
        self._trend_root: Array = trend @ np.linalg.inv(triangle)  # Z M⁺ Zᵀ = root rootᵀ
        self._reductions = shares / weight / weight

    def solve(self, vector: Array) -> Array:
        gains, root = self._prior.gains, self._trend_root
        by_prior = self._prior.cholesky.solve(vector) / self._weight
        by_data = gains @ (self._reductions * (vector @ gains))
        return np.asarray(by_prior - by_data + root @ (vector @ root))

    def variances(self) -> Array:
        gains, root = self._prior.gains, self._trend_root
        by_prior = self._prior.cholesky.inverse_diagonal() / self._weight
        by_data = np.einsum("ij,j,ij->i", gains, self._reductions, gains)
        return np.asarray((by_prior - by_data).clip(0) + np.vecdot(root, root))

    def _hat_trace(self) -> float:
        shares = self._noise_shares
        return math.fsum(1 - shares) + float(shares @ np.vecdot(self._whitened, self._whitened))
