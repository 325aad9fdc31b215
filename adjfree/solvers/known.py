"""A matrix whose entries are known. Products with it cost no evaluation."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from adjfree.core.state import State
from adjfree.linalg.arrays import Array, divided, norm

_OUT_OF_STEPS = 7  # LSMR's reason


class Known:
    """A, or [A; damp·I], from Aᵀ as an array or a sparse array. `spare` bytes are free."""

    def __init__(self, state: State, transpose: Any, spare: int) -> None:
        system = state.system
        self._transpose, self.matrix, self.spare = transpose, transpose.T, spare
        self.shape, self.damp, self.dtype = (system.m, system.d), system.damp, system.dtype
        self.is_sparse = bool(sparse.issparse(transpose))
        entries = transpose.data if self.is_sparse else transpose.ravel("K")
        self.entries = len(entries)
        self.frobenius = math.hypot(norm(entries), self.damp * math.sqrt(system.d))
        self._pause, self._rows = state.pause, system.data_rows

    def apply(self, x: Array) -> Array:
        self._pause()
        image = np.asarray(self.matrix @ x)
        return np.concatenate([image, self.damp * x]) if self.damp else image

    def adjoint(self, y: Array) -> Array:
        pulled = np.asarray(self._transpose @ y[: self._rows].conj()).conj()
        return pulled + self.damp * y[self._rows :] if self.damp else pulled

    def lsmr(self, residual: Array, level: float, gtol: float, steps: int) -> tuple[Array, bool]:
        """The correction after at most so many steps, and whether LSMR had finished."""
        scale, size = self.frobenius, norm(residual)
        operator = LinearOperator(
            self.shape,
            lambda x: divided(self.apply(x), scale),
            lambda y: divided(self.adjoint(y), scale),
            dtype=self.dtype,
        )
        right = divided(residual, size)
        x, reason, *_ = lsmr(operator, right, atol=gtol, btol=level / size, conlim=0, maxiter=steps)
        return np.asarray(x * (size / scale), self.dtype), reason != _OUT_OF_STEPS
