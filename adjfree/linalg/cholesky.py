"""The normal equations by Cholesky: the quickest dense method, for a well-conditioned matrix.

Tall: (Bᴴ B) y = Bᴴ right, with B's columns equilibrated. Wide: (A Aᴴ) z = right and x = Aᴴ z,
the shortest solution. Björck, Numerical Methods for Least Squares Problems (1996), section 2.2.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from adjfree.linalg import clock
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.linalg.known import KnownMatrix
from adjfree.linalg.problem import Plan, Problem, Solution, precisions

_GAIN = 1e3  # a round of refinement must gain this factor, or the matrix is left to QR
_CANCELLATION = 4.0  # terms of A x beyond this, times the condition, may spoil the shortest x
_SLAB = 256  # rows or columns at a time: enough for BLAS to reach its speed
_THINNEST_SLAB = 16  # with fewer it is several times slower than forecast
_SLABS = 32  # at most, if memory allows: cutting one from a sparse matrix may read all of it
_SPARSE_BYTES = 64  # for each entry: a scaled copy, its adjoint, and what SciPy converts


def plan(problem: Problem) -> Plan | None:
    known = problem.known
    side, length = sorted(known.shape)
    if not (known.is_dense or known.is_sparse):
        return None
    for dtype in precisions(known.dtype):
        room = problem.memory - side * side * dtype.itemsize
        slab = int(min(max(_SLAB, length // _SLABS), room / (4 * side * dtype.itemsize)))
        if slab < min(side, _THINNEST_SLAB):
            continue
        forming = length * side * (side * clock.BLOCKED_FLOP + clock.COPIED_ENTRY)
        gram = _dense_gram
        if known.is_sparse:
            sparsely = (known.matrix.nnz**2 / length + side**2) * clock.COPIED_ENTRY
            if sparsely < forming and _SPARSE_BYTES * known.matrix.nnz <= room / 2:
                forming, gram = sparsely, _sparse_gram
        seconds = (forming + side**3 / 3 * clock.BLOCKED_FLOP) * clock.flop_weight(dtype)
        return Plan(seconds, partial(_solve, problem, partial(gram, known, dtype, slab)))
    return None


def _solve(problem: Problem, form_gram: partial[Array]) -> Solution | None:
    known = problem.known
    if _is_wide(known) and known.least_norm < _GAIN * problem.precision * known.largest_norm:
        return None  # A Aᴴ would lose the faint columns
    gram = form_gram()
    names = ("potrf", "pocon", "lantr")
    factorise, estimate, triangle_norm = linalg.get_lapack_funcs(names, [gram])
    empty = np.flatnonzero(gram.diagonal() == 0)
    gram[empty, empty] = 1
    rank, lengths = len(gram) - len(empty), np.ones(1, gram.real.dtype)
    if _is_wide(known):  # every row is fitted, so scaling the rows changes only the condition
        lengths = np.sqrt(gram.diagonal().real)
        gram /= lengths
        gram /= lengths[:, None]
    size = triangle_norm("1", gram) + triangle_norm("I", gram) - 1  # about the 1-norm
    factor, failed = factorise(gram, overwrite_a=True, clean=False)
    least = max(_GAIN * np.finfo(gram.dtype).eps, (_GAIN * problem.precision) ** 2)
    if failed or not (reciprocal := estimate(factor, size)[0]) > least:
        return None

    def inverse(vector: Array) -> Array:
        solved = linalg.cho_solve((factor, False), vector / lengths, check_finite=False)
        return np.asarray(solved / lengths, known.dtype)

    def solve(right: Array) -> Array:
        if _is_wide(known):
            pulled = divided(known.adjoint(inverse(right)), known.largest_norm)
            return divided(pulled, known.largest_norm)
        return inverse(known.adjoint(right) / known.scales) / known.scales

    resolve = problem.refined(solve)
    # The estimate is of the 1-norm, and may be some times too large: no figure to warn with.
    condition, remark = 1 / math.sqrt(reciprocal), problem.remark(None, rank)
    x = resolve(problem.right)
    if _is_wide(known) and known.rounding(x, 1.0) > _CANCELLATION * condition * norm(problem.right):
        return None
    return Solution(x, resolve, True, rank, condition, remark)


def _is_wide(known: KnownMatrix) -> bool:
    return known.shape[0] < known.shape[1]


def _dense_gram(known: KnownMatrix, dtype: np.dtype[Any], slab: int) -> Array:
    """The upper triangle, summed over slabs so that the matrix is never copied whole."""
    side, length = sorted(known.shape)
    gram = np.zeros((side, side), dtype, order="F")
    update = linalg.get_blas_funcs("herk" if dtype.kind == "c" else "syrk", [gram])
    for start in range(0, length, slab):
        known.pause()
        part = slice(start, start + slab)
        if _is_wide(known):
            block = known.matrix[:, part].toarray() if known.is_sparse else known.matrix[:, part]
            block = np.divide(block, known.largest_norm, dtype=dtype, order="F")
        else:
            block = known.equilibrated(dtype, part)
        gram = update(1, block, 1, gram, trans=0 if _is_wide(known) else 2, overwrite_c=True)
    return gram


def _sparse_gram(known: KnownMatrix, dtype: np.dtype[Any], slab: int) -> Array:
    side = min(known.shape)
    if _is_wide(known):
        tall = known.sparse_copy(dtype, np.full(known.shape[1], known.largest_norm))
        tall = tall.T.conj().tocsc()
    else:
        tall = known.sparse_copy(dtype, known.scales)
    adjoint, gram = tall.T.conj().tocsc(), np.zeros((side, side), dtype, order="F")
    for start in range(0, side, slab):
        known.pause()
        part = slice(start, start + slab)
        (adjoint @ tall[:, part]).toarray(out=gram[:, part])
    return gram
