"""Corrections to x from a matrix whose entries are known. They cost no evaluation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from adjfree.core.arrays import Array, divided, epsilon, norm
from adjfree.core.state import State

Solve = Callable[[Array], Array]


class Known:
    """A, or [A; damp·I], from Aᵀ as an array or a sparse array. `spare` bytes are free."""

    def __init__(self, state: State, transpose: Any, spare: int) -> None:
        system = state.system
        self._pause, self._spare = state.pause, spare
        self._transpose, self._matrix = transpose, transpose.T
        self._damp, self._data_rows, self._dtype = system.damp, system.data_rows, system.dtype
        self.shape = (system.m, system.d)
        entries = transpose.data if sparse.issparse(transpose) else transpose.ravel("K")
        self.entries = len(entries)
        self.frobenius = math.hypot(norm(entries), self._damp * math.sqrt(system.d))

    def apply(self, x: Array) -> Array:
        self._pause()
        image = np.asarray(self._matrix @ x)
        return np.concatenate([image, self._damp * x]) if self._damp else image

    def adjoint(self, y: Array) -> Array:
        pulled = np.asarray(self._transpose @ y[: self._data_rows].conj()).conj()
        return pulled + self._damp * y[self._data_rows :] if self._damp else pulled

    def lsmr(self, residual: Array, level: float, gtol: float, steps: int) -> tuple[Array, bool]:
        """The correction after at most so many steps, and whether LSMR had finished."""
        scale, size = self.frobenius, norm(residual)
        operator = LinearOperator(
            self.shape,
            lambda x: divided(self.apply(x), scale),
            lambda y: divided(self.adjoint(y), scale),
            dtype=self._dtype,
        )
        x, reason, *_ = lsmr(
            operator,
            divided(residual, size),
            atol=gtol,
            btol=level / size,
            conlim=0,
            maxiter=steps,
        )
        return np.asarray(x * (size / scale), self._dtype), reason != 7

    def cholesky(self) -> Solve | None:
        """A solver by the normal equations, if they fit and are well enough conditioned."""
        wide = self.shape[0] < self.shape[1]
        side = min(self.shape)
        copies = 4 * self.entries if sparse.issparse(self._matrix) else self.entries
        needed = (3 * side * side + copies) * self._dtype.itemsize
        if needed > self._spare:
            return None
        scale = self.frobenius
        scaled = self._matrix * (1 / scale)
        cells = math.prod(self.shape)
        dense_fits = needed + cells * self._dtype.itemsize <= self._spare
        if sparse.issparse(scaled) and self.entries > 0.05 * cells and dense_fits:
            scaled = scaled.toarray()
        gram = scaled @ scaled.conj().T if wide else scaled.conj().T @ scaled
        gram = gram.toarray() if sparse.issparse(gram) else gram
        gram[np.diag_indices(side)] += (self._damp / scale) ** 2
        factorise, condition = linalg.get_lapack_funcs(("potrf", "pocon"), [gram])
        size = linalg.norm(gram, 1, check_finite=False)
        factor, failed = factorise(gram, overwrite_a=True)
        if failed or not condition(factor, size)[0] > 1e3 * epsilon(self._dtype):
            return None

        def once(residual: Array) -> Array:
            right = residual if wide else divided(self.adjoint(residual), scale)
            solved = linalg.cho_solve((factor, False), right, check_finite=False)
            return divided(divided(self.adjoint(solved), scale) if wide else solved, scale)

        def refined(residual: Array) -> Array:
            size = norm(residual)
            residual, x = divided(residual, size), np.zeros(self.shape[1], self._dtype)
            for _ in range(4):  # each round wins back at least three of the digits lost
                x += once(residual - self.apply(x))
            return x * size

        return refined

    @property
    def svd_fits(self) -> bool:
        side = min(self.shape)
        work = side * side if self.shape[0] < self.shape[1] else 0
        return (math.prod(self.shape) + work + 200 * side) * self._dtype.itemsize <= self._spare

    def truncated_svd(self, residual: Array, cutoff: float) -> Array:
        """The shortest correction, with singular values below cutoff·σ₁ taken as zero."""
        self._pause()
        dense = np.zeros(self.shape, self._dtype, order="F")
        if sparse.issparse(self._matrix):
            for start in range(0, self.shape[1], 16):
                block = self._transpose[start : start + 16].toarray()
                dense[: self._data_rows, start : start + 16] = block.T
        else:
            dense[: self._data_rows] = self._matrix
        np.fill_diagonal(dense[self._data_rows :], self._damp)
        right = np.zeros((max(self.shape), 1), self._dtype)
        right[: len(residual), 0] = residual
        # scipy.linalg.lstsq would copy the matrix once more.
        solve, query = linalg.get_lapack_funcs(("gelsd", "gelsd_lwork"), [dense])
        *work, _ = query(*self.shape, 1, cutoff)
        sizes = [int(np.real(size) * 1.01) + 1 for size in work]
        x, _, _, failed = solve(dense, right, *sizes, cutoff, True, True)
        return np.zeros(self.shape[1], self._dtype) if failed else x[: self.shape[1], 0].copy()
