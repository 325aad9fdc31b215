"""QR with column pivoting: the dense method for any rank and any condition.

B P = Q [R₁₁ R₁₂; 0 R₂₂] for the equilibrated matrix B. The rank is the size of the largest R₁₁
whose inverse has no column longer than 1 / cutoff, and R₂₂ is taken as zero. The solutions are
then the y with y₁ + W y₂ = R₁₁⁻¹ (Qᴴ right)₁, where W = R₁₁⁻¹ R₁₂. Golub and Van Loan, Matrix
Computations (4th ed.), sections 5.4.2 and 5.5.
"""

from functools import partial
from typing import Any

import numpy as np

from adjfree.linalg.arrays import Array, norm, row_norms
from adjfree.linalg.least_squares import clock, roundoff
from adjfree.linalg.least_squares.householder import BLOCK, Householder, triangle_by_slabs
from adjfree.linalg.least_squares.roundoff import (
    NOT_SHORTEST,
    Factorisation,
    Solution,
    Solve,
    precisions,
)
from adjfree.linalg.subproblem import Subproblem

# W's errors grow with ‖R₁₁⁻¹‖. Up to this many cutoffs are dropped, which refinement can mend.
_MOST_DROPPED = 16.0
_NEARLY_DEPENDENT = 100.0  # within this factor of the cutoff, rounding makes errors of 1% in y
_POWER_STEPS = 3  # enough for the one digit of a condition number that is shown


def plan(problem: Subproblem) -> Factorisation | None:
    A = problem.A
    (rows, columns), side = A.shape, min(A.shape)
    flops = 2 * rows * columns * side - 2 / 3 * side**3
    flops += 2 * columns * side**2 - 2 / 3 * side**3  # for the shortest solution, should it be cut
    forming = rows * columns * clock.COPIED_ENTRY
    forming += 0.0 if A.has_entries else columns * clock.product_seconds(A)
    for dtype in precisions(A.dtype):
        seconds = forming + flops * clock.PIVOTED_FLOP * clock.flop_weight(dtype)
        # In rows of the matrix, after LAPACK's work space and the slabs of triangular solves.
        room = int(min(problem.goal.memory / (columns * dtype.itemsize), 4 * (rows + BLOCK)))
        room -= 3 * min(BLOCK, side)
        can_slab = A.has_entries and rows > columns and room >= 2 * columns + min(BLOCK, side)
        if room >= rows + side or (room >= rows >= columns and not can_slab):
            return Factorisation(seconds, partial(_solve_whole, problem, dtype, room - rows))
        if can_slab:
            return Factorisation(
                seconds, partial(_solve_by_slabs, problem, dtype, (room - columns) // 2)
            )
    return None


def _solve_whole(problem: Subproblem, dtype: np.dtype[Any], room: int) -> Solution | None:
    """`room` rows are left for the second factorisation, which a cut rank needs."""
    factors = _Factors(problem, problem.A.equilibrated(dtype))
    if factors.is_cut and factors.rank > room:
        return None
    return _choose(problem, factors, problem.b, can_refine=True)


def _solve_by_slabs(problem: Subproblem, dtype: np.dtype[Any], slab: int) -> Solution:
    """For a tall matrix with no room for a copy. Q is not kept, so nothing can be refined."""
    triangle, right = triangle_by_slabs(problem.A, problem.b, dtype, slab)
    return _choose(problem, _Factors(problem, triangle), right, can_refine=False)


def _choose(
    problem: Subproblem, factors: "_Factors", right: Array, *, can_refine: bool
) -> Solution:
    """The shortest solution, unless its rounding errors spoil the fit that another has."""

    def solution(solve: Solve, rank: int) -> Solution:
        solve = roundoff.refined(problem, solve) if can_refine else solve
        x = solve(right).astype(problem.A.dtype, copy=False)
        condition = factors.condition(rank)
        remark = roundoff.remark(problem, condition, rank)
        return Solution(x, solve if can_refine else None, True, rank, condition, remark)

    A, best = problem.A, solution(factors.basic, factors.rank)
    if not factors.is_cut:
        return best
    if not A.is_even and roundoff.is_limited_by_rounding(problem, best.x):
        # The least terms have the least rounding.
        other = solution(factors.shortest(factors.rank, np.sign(A.column_norms)), factors.rank)
        best = (
            other._replace(resolve=None)
            if roundoff.fits_as_well(problem, other.x, best.x)
            else best
        )
        del other
    for rank in factors.ranks_to_try():
        shortest = solution(factors.shortest(rank, A.column_norms), rank)
        if roundoff.fits_as_well(problem, shortest.x, best.x):
            return shortest
        del shortest  # and its factors
    return best._replace(remark=f"{best.remark} {NOT_SHORTEST}".strip())


class _Factors:
    """The factors of the equilibrated `matrix`, in its place."""

    def __init__(self, problem: Subproblem, matrix: Array) -> None:
        self._A, self._cutoff = problem.A, roundoff.cutoff(problem, matrix.dtype)
        self._qr = qr = Householder(matrix)
        self._scales = problem.A.scales[qr.order].astype(float)
        self._growth = self._inverse_column_norms()
        self.rank = len(self._growth)
        self.is_cut = self.rank < np.count_nonzero(problem.A.column_norms)

    def ranks_to_try(self) -> list[int]:
        """First without the nearly dependent columns, which blow rounding errors up into x."""
        sound = _leading_count(self._growth * self._cutoff * _NEARLY_DEPENDENT < 1)
        return sorted({sound or self.rank, self.rank})

    def basic(self, right: Array) -> Array:
        """The solution with y₂ = 0."""
        x, rank = np.zeros(len(self._scales), self._qr.packed.dtype), self.rank
        x[self._qr.order[:rank]] = self._leading(right, rank) / self._scales[:rank]
        return x

    def shortest(self, rank: int, units: Array) -> Solve:
        """Solves for the shortest z = y / units with C z = y₁, by the QR factors of Cᴴ.

        The rows of Cᴴ = units · [I W]ᴴ differ as much as the units do. Sorted by size, each keeps
        its own accuracy (Cox and Higham, Stability of Householder QR factorization for weighted
        least squares problems, 1998).
        """
        qr, A = self._qr, self._A
        weights = units[qr.order] / units.max()
        place = np.argsort(np.argsort(-weights))
        adjoint = np.zeros((len(weights), rank), qr.packed.dtype, order="F")
        adjoint[place[:rank], np.arange(rank)] = weights[:rank]
        for start in range(rank, len(weights), BLOCK):
            part = slice(start, start + BLOCK)
            mixing = qr.back_substitute(qr.packed[:rank, part])
            # Rounding must not tie a column in small units to a dependence among large ones.
            mixing[np.abs(mixing) < self._cutoff * min(self._growth.max(), _MOST_DROPPED)] = 0
            adjoint[place[part]] = weights[part, None] * mixing.conj().T
        A.pause()
        second = Householder(adjoint)

        def solve(right: Array) -> Array:
            x = np.zeros(len(weights), adjoint.dtype)
            leading = self._leading(right, rank)[second.order]
            x[:rank] = second.back_substitute(leading, adjoint=True)
            x[qr.order] = second.rotate(x)[place] * (weights / self._scales)
            return x

        return solve

    def condition(self, rank: int) -> float:
        """‖B‖ ‖R₁₁⁻¹‖, each by the power method."""
        qr, A = self._qr, self._A
        top = np.cos(np.arange(A.shape[1])).astype(A.dtype) + 1  # no special direction
        bottom = np.eye(1, rank, rank - 1, qr.packed.dtype)[0]
        for _ in range(_POWER_STEPS):
            top = A.adjoint(A.apply(top / (norm(top) or 1.0) / A.scales)) / A.scales
            bottom = qr.back_substitute(qr.back_substitute(bottom / norm(bottom)), adjoint=True)
        return float(np.sqrt(max(norm(top), 1.0) * norm(bottom)))

    def _leading(self, right: Array, rank: int) -> Array:
        return self._qr.back_substitute(self._qr.rotate(right, adjoint=True)[:rank])

    def _inverse_column_norms(self) -> Array:
        """The lengths of the columns of R⁻¹, up to the first that exceeds 1 / cutoff.

        Column k has the length √(1 + ‖w‖²) / |rₖₖ|, if w combines the columns before it. So unlike
        rₖₖ alone it allows for the errors that a long combination gathers.
        """
        packed = self._qr.packed
        lengths = np.empty(_leading_count(np.abs(packed.diagonal()) > self._cutoff))
        for start in range(0, len(lengths), BLOCK):
            stop = min(start + BLOCK, len(lengths))
            units = np.eye(stop, stop - start, -start, packed.dtype)
            lengths[start:stop] = row_norms(self._qr.back_substitute(units).T)
            if (rank := _leading_count(lengths[:stop] * self._cutoff < 1)) < stop:
                return lengths[:rank]
        return lengths


def _leading_count(flags: Array) -> int:
    """How many are true before the first that is not."""
    return len(flags) if flags.all() else int(flags.argmin())
