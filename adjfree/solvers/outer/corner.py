"""A direct solve jumps over the corner of the L-curve, so a few steps of CGLS look for it."""

from itertools import islice

import numpy as np

from adjfree.engine.calling import passes
from adjfree.engine.judging import overfitting
from adjfree.engine.judging.overfitting import LCurve
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.linalg.least_squares.cgls import cgls_iterates
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.proposal import Anchor
from adjfree.solvers.outer.matrices import FAINT

_STEPS = 64  # at 0.1% noise or more, the residual has levelled off by then
_AMPLIFIED = 3  # times the size that b suggests; a smaller step is not worth the search


class CornerSearch:
    def __init__(self, state: RunState, matrix: Matrix, anchor: Anchor) -> None:
        self._state, self._matrix, self._anchor = state, matrix, anchor
        self._curve = state.record(LCurve)
        self._is_done = self._curve.corner is not None or state.system.m > state.system.data_rows
        self._gain: float | None = None

    def search_if_amplified(self, x: Array) -> None:
        matrix, (start, right, _) = self._matrix, self._anchor
        if self._is_done or not (right.any() and matrix.largest_norm):
            return
        if self._gain is None:
            # In mixed units, x grows at the end of CGLS only because the small units come last.
            self._is_done = not _has_one_unit(matrix)
            self._gain = norm(matrix.adjoint(divided(right, norm(right))))
        if self._is_done or self._gain * norm(x - start) <= _AMPLIFIED * norm(right):
            return
        self._is_done, curve = True, LCurve()
        iterates = cgls_iterates(matrix.apply, matrix.adjoint, right, 0.0)
        for steps, (iterate, _) in enumerate(islice(iterates, _STEPS), 1):
            if curve.is_due(steps):
                residual = norm(right - matrix.apply(iterate))
                curve.add(steps, residual, norm(iterate), self._state.b_norm)
            if curve.corner is not None:
                self._curve.corner = curve.corner
                if not passes.can_finish(self._state):
                    overfitting.note_point(self._state, start + iterate, curve.residual_norm)
                return


def _has_one_unit(matrix: Matrix) -> bool:
    """Whether the columns are alike in norm, but for a few at the edges of an image."""
    norms = matrix.column_norms[matrix.column_norms > 0]
    low, high = np.quantile(norms, [0.1, 0.9], method="nearest")
    return bool(high <= FAINT * low)
