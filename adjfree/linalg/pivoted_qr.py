"""QR with column pivoting: the dense method for any rank and any condition.

B P = Q [R₁₁ R₁₂; 0 R₂₂] for the equilibrated matrix B. The rank is the size of the largest R₁₁
whose inverse has no column longer than 1 / cutoff, and R₂₂ is taken as zero. The solutions are
then the y with y₁ + W y₂ = R₁₁⁻¹ (Qᴴ right)₁, where W = R₁₁⁻¹ R₁₂. Golub and Van Loan, Matrix
Computations (4th ed.), sections 5.4.2 and 5.5.
"""

from functools import partial
from typing import Any

import numpy as np

from adjfree.linalg import clock
from adjfree.linalg.arrays import Array, norm, row_norms
from adjfree.linalg.householder import BLOCK, Householder, triangle_by_slabs
from adjfree.linalg.problem import NOT_SHORTEST, Plan, Problem, Solution, Solve, precisions

# W's errors grow with ‖R₁₁⁻¹‖. Up to this many cutoffs are dropped, which refinement can mend.
_MOST_DROPPED = 16.0
_POWER_STEPS = 3  # enough for the one digit of a condition number that is shown


def plan(problem: Problem) -> Plan | None:
    known = problem.known
    (rows, columns), side = known.shape, min(known.shape)
    flops = 2 * rows * columns * side - 2 / 3 * side**3
    flops += 2 * columns * side**2 - 2 / 3 * side**3  # for the shortest solution, should it be cut
    has_entries = known.is_dense or known.is_sparse
    forming = rows * columns * clock.COPIED_ENTRY
    forming += 0.0 if has_entries else columns * clock.product_seconds(known)
    for dtype in precisions(known.dtype):
        seconds = forming + flops * clock.PIVOTED_FLOP * clock.flop_weight(dtype)
        # In rows of the matrix, after LAPACK's work space and the slabs of triangular solves.
        room = int(min(problem.memory / (columns * dtype.itemsize), 4 * (rows + BLOCK)))
        room -= 3 * min(BLOCK, side)
        if room >= rows + (side if rows < columns else 0):
            return Plan(seconds, partial(_solve_whole, problem, dtype, room - rows))
        if has_entries and rows > columns and room >= 2 * columns + min(BLOCK, side):
            slab = min((room - columns) // 2, max(columns, 16 * BLOCK))
            return Plan(seconds, partial(_solve_by_slabs, problem, dtype, slab))
    return None


def _solve_whole(problem: Problem, dtype: np.dtype[Any], room: int) -> Solution | None:
    factors = _Factors(problem, problem.known.equilibrated(dtype))
    if factors.is_cut and factors.rank > room:
        return None
    basic = problem.refined(factors.basic)
    best = basic(problem.right)
    if not factors.is_cut:
        return factors.solution(best, basic)
    shortest = problem.refined(factors.shortest())
    if problem.fits_as_well(x := shortest(problem.right), best):
        return factors.solution(x, shortest)
    return factors.solution(best, basic, is_shortest=False)


def _solve_by_slabs(problem: Problem, dtype: np.dtype[Any], slab: int) -> Solution:
    """For a tall matrix with no room for a copy. Q is not kept, so nothing can be refined."""
    triangle, right = triangle_by_slabs(problem.known, problem.right, dtype, slab)
    factors = _Factors(problem, triangle)
    best = factors.basic(right).astype(problem.known.dtype)
    if not factors.is_cut:
        return factors.solution(best, None)
    x = factors.shortest()(right).astype(best.dtype)
    is_shortest = problem.fits_as_well(x, best)
    return factors.solution(x if is_shortest else best, None, is_shortest=is_shortest)


class _Factors:
    """The factors of the equilibrated `matrix`, in its place."""

    def __init__(self, problem: Problem, matrix: Array) -> None:
        self._problem, self._cutoff = problem, problem.cutoff(matrix.dtype)
        self._qr = qr = Householder(matrix)
        self._scales = problem.known.scales[qr.order].astype(float)
        self.rank, self._inverse_norm = self._find_rank()
        self.is_cut = self.rank < np.count_nonzero(problem.known.column_norms)

    def basic(self, right: Array) -> Array:
        """The solution with y₂ = 0."""
        x = np.zeros(len(self._scales), self._qr.packed.dtype)
        x[self._qr.order[: self.rank]] = self._leading(right) / self._scales[: self.rank]
        return x

    def shortest(self) -> Solve:
        """Solves for the shortest x with C x = y₁, by the QR factors of Cᴴ = scales · [I W]ᴴ.

        The rows of Cᴴ differ as much as the units do. Sorted by size, each keeps its own accuracy
        (Cox and Higham, Stability of Householder QR factorization for weighted least squares
        problems, 1998).
        """
        qr, rank, known = self._qr, self.rank, self._problem.known
        weights = known.column_norms[qr.order] / known.largest_norm
        place = np.argsort(np.argsort(-weights))
        adjoint = np.zeros((len(weights), rank), qr.packed.dtype, order="F")
        adjoint[place[:rank], np.arange(rank)] = weights[:rank]
        for start in range(rank, len(weights), BLOCK):
            part = slice(start, start + BLOCK)
            mixing = qr.back_substitute(qr.packed[:rank, part])
            # Rounding must not tie a column in small units to a dependence among large ones.
            mixing[np.abs(mixing) < self._cutoff * min(self._inverse_norm, _MOST_DROPPED)] = 0
            adjoint[place[part]] = weights[part, None] * mixing.conj().T
        known.pause()
        second = Householder(adjoint)

        def solve(right: Array) -> Array:
            x = np.zeros(len(weights), adjoint.dtype)
            x[:rank] = second.back_substitute(self._leading(right)[second.order], adjoint=True)
            x[qr.order] = second.rotate(x)[place]
            return x / known.largest_norm

        return solve

    def solution(self, x: Array, resolve: Solve | None, *, is_shortest: bool = True) -> Solution:
        condition = self._condition()
        remark = self._problem.remark(condition, self.rank)
        if not is_shortest:
            remark = f"{remark} {NOT_SHORTEST}".strip()
        return Solution(x, resolve, True, self.rank, condition, remark)

    def _leading(self, right: Array) -> Array:
        return self._qr.back_substitute(self._qr.rotate(right, adjoint=True)[: self.rank])

    def _find_rank(self) -> tuple[int, float]:
        """The rank, and the length of the longest column of R₁₁⁻¹.

        Column k has the length √(1 + ‖w‖²) / |rₖₖ|, if w combines the columns before it. So unlike
        rₖₖ alone it allows for the errors that a long combination gathers.
        """
        packed, longest = self._qr.packed, 1.0
        small = np.abs(packed.diagonal()) <= self._cutoff
        most = int(small.argmax()) if small.any() else len(small)
        for start in range(0, most, BLOCK):
            stop = min(start + BLOCK, most)
            units = np.eye(stop, stop - start, -start, packed.dtype)
            lengths = row_norms(self._qr.back_substitute(units).T)
            if (beyond := np.flatnonzero(~(lengths * self._cutoff < 1))).size:
                return start + int(beyond[0]), float(lengths[: beyond[0]].max(initial=longest))
            longest = float(lengths.max(initial=longest))
        return most, longest

    def _condition(self) -> float:
        """‖B‖ ‖R₁₁⁻¹‖, each by the power method."""
        qr, known = self._qr, self._problem.known
        top = np.cos(np.arange(known.shape[1])).astype(known.dtype) + 1  # no special direction
        bottom = np.eye(1, self.rank, self.rank - 1, qr.packed.dtype)[0]
        for _ in range(_POWER_STEPS):
            top = known.adjoint(known.apply(top / (norm(top) or 1.0) / known.scales)) / known.scales
            bottom = qr.back_substitute(qr.back_substitute(bottom / norm(bottom)), adjoint=True)
        return float(np.sqrt(max(norm(top), 1.0) * norm(bottom)))
