"""The normal equations by Cholesky: the quickest dense method, for a well-conditioned matrix.

Tall: (Bᴴ B) y = Bᴴ right, with B's columns equilibrated. Wide: (A Aᴴ) z = right and x = Aᴴ z,
the shortest solution. Björck, Numerical Methods for Least Squares Problems (1996), section 2.2.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from adjfree.linalg.arrays import Array, divided, norm
from adjfree.linalg.least_squares import clock, roundoff
from adjfree.linalg.least_squares.roundoff import Factorisation, Solution, precisions
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.subproblem import Subproblem

_GAIN = 1e3  # a round of refinement must gain this factor, or the matrix is left to QR
_CANCELLATION = 4.0  # terms of A x beyond this, times the condition, may spoil the shortest x
_SLAB = 256  # rows or columns at a time: enough for BLAS to reach its speed
_THINNEST_SLAB = 16  # with fewer it is several times slower than forecast
_SLABS = 32  # at most, if memory allows: cutting one from a sparse matrix may read all of it
_SPARSE_BYTES = 64  # for each entry: a scaled copy, its adjoint, and what SciPy converts


def plan(problem: Subproblem) -> Factorisation | None:
    A = problem.A
    side, length = sorted(A.shape)
    if not A.has_entries:
        return None
    for dtype in precisions(A.dtype):
        room = problem.goal.memory - side * side * dtype.itemsize
        slab = int(min(max(_SLAB, length // _SLABS), room / (4 * side * dtype.itemsize)))
        if slab < min(side, _THINNEST_SLAB):
            continue
        forming = length * side * (side * clock.BLOCKED_FLOP + clock.COPIED_ENTRY)
        gram = _dense_gram
        if A.is_sparse:
            sparsely = (A.source.nnz**2 / length + side**2) * clock.COPIED_ENTRY
            if sparsely < forming and _SPARSE_BYTES * A.source.nnz <= room / 2:
                forming, gram = sparsely, _sparse_gram
        seconds = (forming + side**3 / 3 * clock.BLOCKED_FLOP) * clock.flop_weight(dtype)
        return Factorisation(seconds, partial(_solve, problem, partial(gram, A, dtype, slab)))
    return None


def _solve(problem: Subproblem, form_gram: partial[Array]) -> Solution | None:
    A = problem.A
    if _is_wide(A) and A.least_norm < _GAIN * problem.goal.precision * A.largest_norm:
        return None  # A Aᴴ would lose the faint columns
    gram = form_gram()
    names = ("potrf", "pocon", "lantr")
    factorise, estimate, triangle_norm = linalg.get_lapack_funcs(names, [gram])
    empty = np.flatnonzero(gram.diagonal() == 0)
    gram[empty, empty] = 1
    rank, lengths = len(gram) - len(empty), np.ones(1, gram.real.dtype)
    if _is_wide(A):  # every row is fitted, so scaling the rows changes only the condition
        lengths = np.sqrt(gram.diagonal().real)
        gram /= lengths
        gram /= lengths[:, None]
    size = triangle_norm("1", gram) + triangle_norm("I", gram) - 1  # about the 1-norm
    factor, failed = factorise(gram, overwrite_a=True, clean=False)
    least = max(_GAIN * np.finfo(gram.dtype).eps, (_GAIN * problem.goal.precision) ** 2)
    if failed or not (reciprocal := estimate(factor, size)[0]) > least:
        return None

    def inverse(vector: Array) -> Array:
        solved = linalg.cho_solve((factor, False), vector / lengths, check_finite=False)
        return np.asarray(solved / lengths, A.dtype)

    def solve(right: Array) -> Array:
        if _is_wide(A):
            pulled = divided(A.adjoint(inverse(right)), A.largest_norm)
            return divided(pulled, A.largest_norm)
        return inverse(A.adjoint(right) / A.scales) / A.scales

    resolve = roundoff.refined(problem, solve)
    # The estimate is of the 1-norm, and may be some times too large: no figure to warn with.
    condition, remark = 1 / math.sqrt(reciprocal), roundoff.remark(problem, None, rank)
    x = resolve(problem.b)
    if _is_wide(A) and A.rounding(x, 1.0) > _CANCELLATION * condition * norm(problem.b):
        return None
    return Solution(x, resolve, True, rank, condition, remark)


def _is_wide(A: Matrix) -> bool:
    return A.shape[0] < A.shape[1]


def _dense_gram(A: Matrix, dtype: np.dtype[Any], slab: int) -> Array:
    """The upper triangle, summed over slabs so that the matrix is never copied whole."""
    side, length = sorted(A.shape)
    gram = np.zeros((side, side), dtype, order="F")
    update = linalg.get_blas_funcs("herk" if dtype.kind == "c" else "syrk", [gram])
    for start in range(0, length, slab):
        A.pause()
        part = slice(start, start + slab)
        if _is_wide(A):
            block = A.source[:, part].toarray() if A.is_sparse else A.source[:, part]
            block = np.divide(block, A.largest_norm * A.unit, dtype=dtype, order="F")
        else:
            block = A.equilibrated(dtype, part)
        gram = update(1, block, 1, gram, trans=0 if _is_wide(A) else 2, overwrite_c=True)
    return gram


def _sparse_gram(A: Matrix, dtype: np.dtype[Any], slab: int) -> Array:
    side = min(A.shape)
    if _is_wide(A):
        tall = A.sparse_copy(dtype, np.full(A.shape[1], A.largest_norm))
        tall = tall.T.conj().tocsc()
    else:
        tall = A.sparse_copy(dtype, A.scales)
    adjoint, gram = tall.T.conj().tocsc(), np.zeros((side, side), dtype, order="F")
    for start in range(0, side, slab):
        A.pause()
        part = slice(start, start + slab)
        (adjoint @ tall[:, part]).toarray(out=gram[:, part])
    return gram
