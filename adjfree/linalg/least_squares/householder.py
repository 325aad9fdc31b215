"""LAPACK's Householder QR in the place of the matrix. scipy.linalg.qr would copy R and form Q."""

from typing import Any

import numpy as np
from scipy import linalg

from adjfree.linalg.arrays import Array
from adjfree.linalg.matrix import Matrix

BLOCK = 32  # LAPACK's usual block size


class Householder:
    """matrix[:, order] = Q R, with column pivoting. `matrix`, in Fortran order, is overwritten."""

    def __init__(self, matrix: Array) -> None:
        is_complex = matrix.dtype.kind == "c"
        names = ("geqp3", "unmqr" if is_complex else "ormqr", "trtrs")
        factorise, self._multiply, self._substitute = linalg.get_lapack_funcs(names, [matrix])
        self._adjoint = "C" if is_complex else "T"
        work = (matrix.shape[1] + 1) * (min(BLOCK, *matrix.shape) + 2)
        self.packed: Array
        self.packed, pivots, self._tau, *_ = factorise(matrix, work, overwrite_a=True)
        self.order: Array = pivots - 1

    def rotate(self, vector: Array, *, adjoint: bool = False) -> Array:
        """Q vector, or Qᴴ vector."""
        reflectors, how = self.packed[:, : len(self._tau)], self._adjoint if adjoint else "N"
        rotated, *_ = self._multiply("L", how, reflectors, self._tau, vector[:, None], lwork=1)
        return np.asarray(rotated[:, 0])

    def back_substitute(self, right: Array, *, adjoint: bool = False) -> Array:
        """T⁻¹ right, or T⁻ᴴ right, for the leading triangle T of R that is as large as `right`."""
        columns = self.packed[:, : len(right)]
        return np.asarray(self._substitute(columns, right, trans=2 if adjoint else 0)[0])


def triangle_by_slabs(
    A: Matrix, right: Array, dtype: np.dtype[Any], slab: int
) -> tuple[Array, Array]:
    """R and the leading part of Qᴴ right for a tall equilibrated matrix, `slab` rows at a time."""
    columns = A.shape[1]
    triangle, top = np.zeros((columns, columns), dtype, order="F"), np.zeros((columns, 1), dtype)
    absorb, rotate = linalg.get_lapack_funcs(("tpqrt", "tpmqrt"), [triangle])
    adjoint = "C" if dtype.kind == "c" else "T"
    for start in range(0, A.shape[0], slab):
        A.pause()
        part = slice(start, start + slab)
        triangle, reflectors, factor, _ = absorb(
            0, min(BLOCK, columns), triangle, A.equilibrated(dtype, part), True, True
        )
        top = rotate(0, reflectors, factor, top, right[part, None], trans=adjoint)[0]
        del reflectors
    return triangle, top[:, 0]
