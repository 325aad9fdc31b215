"""Tikhonov's solutions of a small dense problem for every strength at once, by one SVD.

P. C. Hansen, Rank-Deficient and Discrete Ill-Posed Problems, SIAM, 1998, chapters 4 and 7.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import linalg

from adjfree.linalg import robust_gcv
from adjfree.linalg.arrays import Array, norm

_WEAKEST, _STRONGEST = 1e-30, 1e10  # strengths in `unit`; beyond these, doubles see no change
_PER_DECADE = 3  # strengths that are scored; the error changes by a few percent in between
_BISECTIONS = 40  # narrow that range to ten digits
_JITTER = 1e-14  # a ridge that only settles what both M and L ignore
_HARMLESS = 10  # a condition number that costs one digit


def triangle(slabs: Iterable[Array]) -> Array:
    """R of the QR factorisation of the matrix whose rows come in these slabs."""
    factor: Array | None = None
    for slab in slabs:
        rows = slab if factor is None else np.concatenate([factor, slab])
        factor = np.asarray(np.linalg.qr(np.asarray(rows, np.result_type(rows, float)), "r"))
    assert factor is not None
    return factor


class FilterFactors:
    """The minima of ‖M c − b‖² + strength·unit·‖L c‖². A strength of 1 is a strong one.

    Parameters
    ----------
    M, b
        They may be rotated by `triangle`. `rows` is the number of data that they stand for.
    L
        None for the identity.
    rounding
        The error of M. Singular values below it are left out.
    """

    def __init__(self, M: Array, b: Array, rows: int, L: Array | None, rounding: float) -> None:
        self.rows, self._M_unit, self.b_norm = rows, norm(M.ravel()) or 1.0, norm(b) or 1.0
        M, b, size = M / self._M_unit, b / self.b_norm, M.shape[1]
        if L is None:
            self._U, self._s, self._inverse = np.linalg.svd(M, full_matrices=False)
            self._V, self._t, L_unit = self._inverse.conj().T, np.ones_like(self._s), 1.0
        else:  # the generalised SVD: M V = U diag(s), and L V has orthogonal columns of lengths t
            L_unit = norm(L.ravel()) or 1.0
            Q, R = np.linalg.qr(np.concatenate([M, L / L_unit, _JITTER * np.eye(size)]))
            self._U, self._s, turn = np.linalg.svd(Q[: len(M)], full_matrices=False)
            self._t = np.linalg.norm(Q[len(M) :] @ turn.conj().T, axis=0)
            self._V, self._inverse = linalg.solve_triangular(R, turn.conj().T), turn @ R
        self.root_of_unit = self._M_unit / L_unit
        self._lengths = np.linalg.norm(self._V, axis=0)
        self._s = np.where(self._s > self._lengths * (rounding / self._M_unit), self._s, 0.0)
        self._beta = self._U.conj().T @ b
        self._outside = norm(b - self._U @ self._beta)
        pulled = norm(b.conj() @ M)
        self._least_size = 1 / pulled if pulled else 1.0  # of a c that fits b

    def solution(self, strength: float, b: Array | None = None) -> Array:
        """For the data of the problem, or for others that are rotated alike."""
        beta = self._beta if b is None else self._U.conj().T @ b / self.b_norm
        return np.asarray(self._V @ (self._gains(strength) * beta) * (self.b_norm / self._M_unit))

    def residual_norm(self, strength: float) -> float:
        left = (1 - self.factors(strength)) * self._beta
        return math.hypot(norm(left), self._outside) * self.b_norm

    def noise_norm(self, strength: float) -> float:
        """An estimate of that of b: the residual, and the share of the noise that was fitted."""
        left = max(self.rows - self.factors(strength).sum(), 1.0)
        return self.residual_norm(strength) * math.sqrt(self.rows / left)

    def factors(self, strength: float) -> Array:
        """The share of each singular component that is fitted. They add up to the freedom used."""
        return np.asarray(self._s * self._gains(strength))

    def resolution(self, strength: float) -> Array:
        """The same shares for the entries of c: the diagonal of the resolution matrix."""
        return np.asarray(
            np.einsum("ji,i,ij->j", self._V, self.factors(strength), self._inverse).real
        )

    @property
    def is_well_conditioned(self) -> bool:
        """Whether M can fit any data without making much of their noise."""
        gains = np.sort(self._s / self._lengths)[::-1]
        return len(gains) >= self.rows and bool(gains[0] < _HARMLESS * gains[self.rows - 1])

    def length(self, strength: float) -> float:
        """That of the solution, as a multiple of the least that could fit b."""
        return norm(self._V @ (self._gains(strength) * self._beta)) / self._least_size

    def at_level(self, level: float) -> float | None:
        """The greatest strength that leaves a residual within `level`; None if there is none."""
        low, high = _WEAKEST, _STRONGEST
        if self.residual_norm(low) > level:
            return None
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.residual_norm(middle) <= level else (low, middle)
        return low

    def strengths(self) -> Array:
        """From one that fits all that can be fitted, to one that fits next to nothing."""
        ratios = ((self._s / self._t.clip(_JITTER))[self._s > 0] ** 2).clip(_WEAKEST, _STRONGEST)
        low, high = np.log10([ratios.min(initial=1.0) / 100, ratios.max(initial=1.0) * 100])
        return np.logspace(low, high, math.ceil(_PER_DECADE * (high - low)) + 1)

    def score(self, strength: float) -> float:
        """That of robust generalised cross-validation, relative to ‖b‖²."""
        m, factors = self.rows, self.factors(strength)
        left, fitted = m - factors.sum(), factors @ factors
        if not left > 0:
            return math.inf
        size = max(self.length(strength), 1.0)
        spread = norm(self._gains(strength) * self._lengths) ** 2
        growth = spread / (fitted or 1) / (size * self._least_size) ** 2
        residual = self.residual_norm(strength) / self.b_norm
        return robust_gcv.score(m, residual / left, robust_gcv.caution(growth) * fitted, size)

    def _gains(self, strength: float) -> Array:
        return np.asarray(self._s / (self._s**2 + max(strength, _WEAKEST) * self._t**2))
