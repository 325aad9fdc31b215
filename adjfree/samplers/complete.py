"""The directions of `probe` where one block would span every direction.

The step over such a block goes to the least-squares solution, whatever its basis. The unit vectors
are a basis whose images the pass has evaluated already, and the block's memory holds them. So this
step needs no random rows, no second evaluation of a block, and only the triangle of a Cholesky QR.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from adjfree.core.state import State
from adjfree.engine import columns, gradient, passes
from adjfree.engine.state import RunState
from adjfree.linalg import cholesky
from adjfree.linalg.arrays import Array, divided, inner, norm, row_norms
from adjfree.linalg.known import KnownMatrix
from adjfree.linalg.problem import Problem
from adjfree.samplers.probed import Block, PaidColumns, ProbedDirections

_SPARSE_BELOW = 0.05  # the share of nonzeros below which a sparse Gram matrix is formed faster
_SPARSE_BYTES = 64  # for each entry of a sparse copy while it is made, twice over to spare
_CLEAR_IMAGE = 100  # in roundings; the step rule may take a fainter image for the null space


@dataclass(eq=False)
class UnitImages(passes.Pass):
    """The columns of the system, as rows."""

    key: ClassVar[str] = "probe columns"
    rows: Array | None = None


@dataclass(frozen=True)
class CompleteIfPossible(ProbedDirections):
    """It leaves narrower blocks, a noise level and an ill-conditioned A to block CGLS."""

    def directions(self, state: State, count: int) -> Array:
        assert isinstance(state, RunState)
        if state.find(UnitImages) or self._can_begin(state):
            state.refresh()
            rows = _evaluated_columns(state)
            if (direction := _to_the_solution(state, rows)) is not None:
                return direction[None]
            paid = _paid_columns(state, rows)
            del rows
            self.take_over(state, paid)
        return super().directions(state, count)

    def _can_begin(self, state: RunState) -> bool:
        is_complete = self.width_for(state) == min(state.system.m, state.dim)
        return is_complete and not state.limits.noise and state.find(Block) is None


def _evaluated_columns(state: RunState) -> Array:
    """By a pass at first. They are kept, so that a step of refinement or a verdict needs none."""
    system, kept = state.system, state.record(UnitImages)
    if kept.rows is None:
        kept.rows = np.zeros((system.d, system.m), system.dtype)
    for indices in passes.chunks(state, kept):
        kept.rows[indices] = system.columns(indices)
    if columns.known_norms(state, exact=True) is None:
        norms = columns.remember_norms(state, row_norms(kept.rows), exact=True)
        kept.rows[norms == 0] = 0  # mere rounding, which Cholesky would scale up to a column
    return kept.rows


def _to_the_solution(state: RunState, rows: Array) -> Array | None:
    """The shortest step to the least residual; None if the normal equations cannot be trusted."""
    unit = divided(state.residual, state.residual_norm)
    descent = inner(rows, unit)
    gradient.certify(state, gradient.cosine_bound(state, descent))
    if state.stationarity <= state.limits.gtol:
        return descent  # the run ends before it is used
    matrix, room = _in_faster_form(rows, state.room - rows.nbytes)
    known = KnownMatrix(matrix.T, column_norms=columns.known_norms(state), pause=state.pause)
    # No time limit, or the iterates would depend on the clock; the width has allowed for that.
    problem = Problem(known, unit, state.system.precision, 0, 0, room, lambda: math.inf)
    plan = cholesky.plan(problem)
    if plan is None or (solution := plan.run()) is None:
        return None
    direction = divided(solution.x, norm(solution.x) or 1.0)
    rounding = state.system.precision * state.system.gain
    return direction if norm(known.apply(direction)) > _CLEAR_IMAGE * rounding else None


def _in_faster_form(rows: Array, room: int) -> tuple[Any, int]:
    """The rows or a sparse copy, and the bytes left of `room`."""
    entries = int(np.count_nonzero(rows))
    if entries < _SPARSE_BELOW * rows.size and 2 * _SPARSE_BYTES * entries < room:
        return sparse.csr_array(rows), room - _SPARSE_BYTES * entries
    return rows, room


def _paid_columns(state: RunState, rows: Array) -> PaidColumns:
    held = [rows]

    def release() -> None:
        held.clear()
        state.forget(UnitImages)

    return PaidColumns(row_norms(rows), lambda ys: inner(held[0], ys).T, release)
