"""Sparse least squares by an LU factorisation of the augmented system.

    [δ I    B ] [r / δ]   [right]
    [Bᴴ   −δ I] [  y  ] = [  0  ]

is regular for any shape and rank, and gives the y that minimises ‖B y − right‖² + δ² ‖y‖².
Refinement takes the damping away from all singular values above δ. Saunders, Solution of sparse
rectangular systems using LSQR and Craig, BIT 35 (1995).
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from adjfree.linalg import clock
from adjfree.linalg.arrays import Array, epsilon, norm
from adjfree.linalg.problem import NOT_SHORTEST, Plan, Problem, Solution, Solve, precisions

_LINE_BYTES = 200  # SuperLU's work space for each row of the system
_LINE_SECONDS = 2e-6  # its nominal time for a row, however short, and the solves'
_COPIES = 3  # of the system, while it is put together and handed over
_GROWTH = 1.25  # SuperLU holds this much more than its factors' entries
_MOST_ENTRIES = 2**30  # it counts them in 32 bits, and adds to the count
_ENVELOPE_RANGE = 10  # its fill is within this factor of the envelope, either way
_PIVOT_THRESHOLD = 0.5  # a smaller one saves little fill here, and loses digits
_PIVOT_GROWTH = 1e4  # a backward error of more roundings than this means that entries were dropped
_NULL_SHARE = 1e-3  # a random vector has a share of about 1/√d in a null vector, rarely 1e-3 of it


def plan(problem: Problem) -> Plan | None:
    known = problem.known
    dtype, lines = precisions(known.dtype)[0], sum(known.shape)
    entries = 2 * (known.matrix.nnz + known.shape[0] - known.data_rows) + lines
    room = (problem.memory - _LINE_BYTES * lines) / (dtype.itemsize + 4) / _GROWTH
    room = min(room - _COPIES * entries, _MOST_ENTRIES)
    if room < 2 * entries:
        return None
    widths = _envelope(known.matrix)
    envelope = 2 * float(widths.sum()) + entries
    if envelope > _ENVELOPE_RANGE * room:
        return None
    flops = 2 * float(widths @ widths) * clock.flop_weight(dtype)
    # Twice, as a null space takes a second factorisation.
    seconds = 2 * (flops * clock.SPARSE_FLOP + lines * _LINE_SECONDS)
    fill = min(room, _ENVELOPE_RANGE * envelope) / entries
    return Plan(seconds, partial(_solve, problem, dtype, fill))


def _envelope(matrix: Any) -> Array:
    """How far each row of the system reaches left of the diagonal, in reverse Cuthill-McKee order.

    Elimination in that order fills no more, and takes the sum of the squares in multiplications
    (George and Liu, Computer Solution of Large Sparse Positive Definite Systems, chapter 4).
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    marks = np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr
    pattern = type(matrix)(marks, shape=matrix.shape)
    graph = sparse.block_array([[None, pattern], [pattern.T, None]], format="csr")
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)).astype(np.int32)
    linked = np.flatnonzero(np.diff(graph.indptr))
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[linked])
    return np.maximum(place[linked] - first, 0).astype(float)


def _solve(problem: Problem, dtype: np.dtype[Any], fill: float) -> Solution | None:
    """The least shift finds the least residual. A null space then needs a larger one."""
    known = problem.known
    solve = _factorise(problem, dtype, fill, known.scales, problem.cutoff(dtype))
    if solve is None:
        return None
    best = solve(problem.right)
    planted = np.random.default_rng(0).standard_normal(len(best)) / known.scales
    planted = planted.astype(known.dtype, copy=False)
    if known.rounding(solve(known.apply(planted)) - planted, 1.0) <= _NULL_SHARE:
        return Solution(best, solve, final=True)
    del solve, planted  # one set of factors at a time
    # Between the extremes, so that the shift neither drowns a column nor vanishes beside one.
    middle = math.sqrt(known.largest_norm) * math.sqrt(known.least_norm)
    in_users_units = np.where(known.column_norms > 0, middle, math.inf)
    for scales in (in_users_units, known.scales):
        solve = _factorise(problem, dtype, fill, scales, math.sqrt(problem.precision))
        if solve is not None:
            solve = problem.refined(partial(_outside_null_space, problem, solve))
            if problem.fits_as_well(x := solve(problem.right), best):
                remark = _DEPENDENT if known.shape[0] >= known.shape[1] else ""
                remark = remark if scales is in_users_units else NOT_SHORTEST
                return Solution(x, solve, final=True, remark=remark)
        del solve
        if known.is_even:
            break
    condition = 1 / problem.cutoff(dtype)
    return Solution(best, None, True, None, condition, problem.remark(condition))


_DEPENDENT = "The columns of A are dependent, so other x fit as well."


def _outside_null_space(problem: Problem, solve: Solve, right: Array) -> Array:
    """A misfit r leaves errors of ε ‖r‖ / δ² in the null space. Solving for A x has no misfit."""
    return solve(problem.known.apply(solve(right)))


def _factorise(
    problem: Problem, dtype: np.dtype[Any], fill: float, scales: Array, shift: float
) -> Solve | None:
    """Solves with B = A / scales and δ = shift; None if the factors need more than `fill`."""
    known = problem.known
    known.pause()
    rows, scaled = known.shape[0], known.sparse_copy(dtype, scales)
    upper, lower = (shift * sparse.eye_array(side, format="csc") for side in known.shape)
    system = sparse.block_array([[upper, scaled], [scaled.conj().T, -lower]], format="csc")
    del scaled
    try:
        # Only the incomplete factorisation takes a limit on the fill. Below it, it is complete.
        factors = spilu(system, 0, fill, diag_pivot_thresh=_PIVOT_THRESHOLD, panel_size=4, relax=4)
    except (RuntimeError, MemoryError):  # singular after what had to be dropped
        return None
    sample = system @ np.random.default_rng(0).standard_normal(system.shape[0])
    error = norm(system @ factors.solve(sample) - sample)
    if not error <= _PIVOT_GROWTH * epsilon(dtype) * norm(sample):
        return None

    def solve(right: Array) -> Array:
        padded = np.zeros(factors.shape[0], dtype)
        padded[:rows] = right
        return np.asarray(factors.solve(padded)[rows:] / scales)

    return problem.refined(solve)
