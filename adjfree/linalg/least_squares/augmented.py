"""Sparse least squares by an LU factorisation of the augmented system.

    [δ I    B ] [r / δ]   [right]
    [Bᴴ   −δ I] [  y  ] = [  0  ]

is regular for any shape and rank, and gives the y that minimises ‖B y − right‖² + δ² ‖y‖².
Refinement takes the damping away from all singular values above δ. Saunders, Solution of sparse
rectangular systems using LSQR and Craig, BIT 35 (1995). A regular square matrix is
factorised itself, which is several times faster.
"""

import math
import time
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adjfree.linalg.arrays import Array, epsilon, norm
from adjfree.linalg.least_squares import clock, roundoff
from adjfree.linalg.least_squares.roundoff import (
    NOT_SHORTEST,
    Factorisation,
    Solution,
    Solve,
    precisions,
)
from adjfree.linalg.subproblem import Subproblem

_LINE_BYTES = 200  # SuperLU's work space for each row of the system
_COPIES = 3  # of the system, while it is put together and handed over
_MOST_ENTRIES = 2**31 // 32  # SuperLU reserves 30 times the system's entries, counted in 32 bits
_MOST_FILL = 2**30  # it counts the factors' entries likewise, and grows their arrays by half
_FILL = 1.5  # its factors have up to this many times the entries of the envelope, as measured
_THIN = 12  # on a mesh of more layers than this each way, its ordering does better than a band
_PIVOT_THRESHOLD = 0.5  # a smaller one saves little fill here, and loses digits
_PIVOT_GROWTH = 1e4  # a backward error of more roundings than this cannot be refined away
_SQUARE_SHARE = 0.2  # of the time for the augmented system, as measured
_CLEAR = 10.0  # one step of inverse iteration may overrate a singular value by this factor
_DEPENDENT = "The columns of A are dependent, so other x fit as well."


def plan(problem: Subproblem) -> Factorisation | None:
    """SuperLU takes no limit on its fill, so the forecast has to keep it within the memory.

    Its incomplete factorisation does take one, but can corrupt the heap when it comes to use it.
    """
    A = problem.A
    dtype, lines = precisions(A.dtype)[0], sum(A.shape)
    entries = 2 * (A.source.nnz + A.shape[0] - A.source_rows) + lines
    room = (problem.goal.memory - _LINE_BYTES * lines) / (dtype.itemsize + 4) - _COPIES * entries
    if room < entries or entries > _MOST_ENTRIES:
        return None
    widths = _envelope(A.source)
    width = float(widths.mean()) + 1
    layers = min(lines / width, width * lines / entries)  # along the band, and across it
    widths *= min(1.0, math.sqrt(_THIN / layers))
    if _FILL * widths.sum() + entries > min(room, _MOST_FILL):
        return None
    seconds = float(widths @ widths) * clock.SPARSE_FLOP * clock.flop_weight(dtype)
    seconds += entries * clock.ORDERED_ENTRY
    # SuperLU is not safe on a matrix that is singular by its pattern alone.
    if A.shape[0] == A.shape[1] and A.source.diagonal().all():
        return Factorisation(_SQUARE_SHARE * seconds, partial(_solve_square, problem, dtype))
    return Factorisation(seconds, partial(_solve, problem, dtype))


def _envelope(matrix: Any) -> Array:
    """How far left of the diagonal each row of KᴴK reaches, in reverse Cuthill-McKee order.

    K is the augmented system. However rows are swapped, its factors in that order stay within
    this envelope (George and Ng, SIAM J. Sci. Stat. Comput. 6, 1985), and the work goes with the
    sum of the squares.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    marks = np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr
    pattern = type(matrix)(marks, shape=matrix.shape)
    upper, lower = (sparse.eye_array(side, dtype=bool, format="csr") for side in matrix.shape)
    graph = sparse.block_array([[upper, pattern], [pattern.T, lower]], format="csr")
    first = place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)).astype(np.int32)
    for _ in range(2):  # the first among the neighbours, then among theirs
        first = np.minimum.reduceat(first[graph.indices], graph.indptr[:-1])
    return np.asarray(place - first, float)


def _solve_square(problem: Subproblem, dtype: np.dtype[Any]) -> Solution | None:
    """By the LU of A, unless a singular value is so small that the shift would matter."""
    A = problem.A
    if (factors := _lu(A.sparse_copy(dtype, A.scales))) is not None:
        once = factors.solve(np.asarray(roundoff.planted(problem) * A.scales, dtype))
        least = norm(once) / norm(factors.solve(once, "H"))  # by inverse iteration
        if least > _CLEAR * roundoff.cutoff(problem, dtype):
            solve = roundoff.refined(problem, lambda b: factors.solve(b.astype(dtype)) / A.scales)
            return Solution(solve(problem.b), solve, final=True)
    factors = None  # one set of them at a time
    return _solve(problem, dtype)


def _solve(problem: Subproblem, dtype: np.dtype[Any]) -> Solution | None:
    """The least shift finds the least residual. A null space then needs a larger one."""
    A, start = problem.A, time.perf_counter()
    solve = _factorise(problem, dtype, A.scales, roundoff.cutoff(problem, dtype))
    if solve is None:
        return None
    if roundoff.is_recovered(problem, solve(A.apply(roundoff.planted(problem)))):
        return Solution(solve(problem.b), solve, final=True)
    best = roundoff.refined(problem, partial(_outside_null_space, problem, solve))(problem.b)
    del solve  # one set of factors at a time
    seconds = time.perf_counter() - start
    # Between the extremes, so that the shift neither drowns a column nor vanishes beside one.
    middle = math.sqrt(A.largest_norm) * math.sqrt(A.least_norm)
    in_users_units = np.where(A.column_norms > 0, middle, math.inf)
    for scales in (in_users_units,) if A.is_even else (in_users_units, A.scales):
        if seconds > problem.goal.seconds_left():
            return None  # in a null space, `best` has large rounding errors
        solve = _factorise(problem, dtype, scales, math.sqrt(problem.goal.precision))
        if solve is not None:
            solve = roundoff.refined(problem, partial(_outside_null_space, problem, solve))
            if roundoff.fits_as_well(problem, x := solve(problem.b), best):
                remark = _DEPENDENT if A.shape[0] >= A.shape[1] else ""
                remark = remark if scales is in_users_units else NOT_SHORTEST
                return Solution(x, solve, final=True, remark=remark)
        del solve
    condition = 1 / roundoff.cutoff(problem, dtype)
    return Solution(
        best, None, True, None, condition, f"{roundoff.remark(problem, condition)} {NOT_SHORTEST}"
    )


def _outside_null_space(problem: Subproblem, solve: Solve, right: Array) -> Array:
    """A misfit r leaves errors of ε ‖r‖ / δ² in the null space. Solving for A x has no misfit."""
    return solve(problem.A.apply(solve(right)))


def _factorise(
    problem: Subproblem, dtype: np.dtype[Any], scales: Array, shift: float
) -> Solve | None:
    """Solves with B = A / scales and δ = shift; None if the factorisation fails."""
    A = problem.A
    A.pause()
    rows, scaled = A.shape[0], A.sparse_copy(dtype, scales)
    upper, lower = (shift * sparse.eye_array(side, format="csc") for side in A.shape)
    system = sparse.block_array([[upper, scaled], [scaled.conj().T, -lower]], format="csc")
    del scaled
    if (factors := _lu(system)) is None:
        return None

    def solve(right: Array) -> Array:
        padded = np.zeros(factors.shape[0], dtype)
        padded[:rows] = right
        return np.asarray(factors.solve(padded)[rows:] / scales)

    return roundoff.refined(problem, solve)


def _lu(system: sparse.csc_array) -> Any:
    """SuperLU's factors, or None if they do not solve the system."""
    try:
        factors = splu(system, diag_pivot_thresh=_PIVOT_THRESHOLD, panel_size=4, relax=4)
    except (RuntimeError, MemoryError):  # the former if rounding has made it singular
        return None
    sample = system @ np.random.default_rng(0).standard_normal(system.shape[0])
    error = norm(system @ factors.solve(sample) - sample)
    return factors if error <= _PIVOT_GROWTH * epsilon(system.dtype) * norm(sample) else None
