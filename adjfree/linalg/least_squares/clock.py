"""Forecasts of time, and the deadline.

Methods are chosen by their seconds on a nominal machine, one core of about 2020, so that a solve
without a time limit takes the same course everywhere. The real clock only rules methods out.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from adjfree.linalg.matrix import Matrix

# Nominal seconds in real double precision, measured on matrices that exceed the cache.
BLOCKED_FLOP = 3e-11  # in products of matrices
PIVOTED_FLOP = 1.5e-10  # in pivoted QR, half of which is products with vectors
SPARSE_FLOP = 3.5e-10  # in SuperLU, for each operation that the envelope suggests
ORDERED_ENTRY = 3.5e-7  # for each entry that it is given: assembly, ordering and solves
COPIED_ENTRY = 1.5e-8  # to copy and scale a dense matrix, and to refine a solution with it
_DENSE_ENTRY = 5e-10  # in a product with a vector
_SPARSE_ENTRY = 1.2e-9  # the same, with its index
_OPERATOR_ENTRY = 2e-8  # for each entry of the vector: a few FFTs
_VECTOR_ENTRY = 4e-9  # the updates of one Krylov step
_STEP_OVERHEAD = 3e-5  # Python's share of that step

_SLOWEST_MACHINE = 30.0  # with this many times the forecast in hand, nothing is measured
_SAMPLE_SIDE = 500  # a pivoted QR of this side takes about 25 ms
_CAUTION = 1.5  # the sample stays in the cache, and the real work will not
_FIRST_REPORT = 2.0  # nominal seconds of work that are not worth an evaluation to secure
_REPORT_SPACING = 3.0  # so an interruption loses two thirds of the steps at most
_LAST_CALL = 0.1  # the share of the time in hand that is left for the caller to take an iterate


def flop_weight(dtype: np.dtype[Any]) -> float:
    """The time of an operation in `dtype`, relative to real double precision."""
    return dtype.itemsize / 8 * (2 if dtype.kind == "c" else 1)


def product_seconds(A: Matrix) -> float:
    """Nominal seconds for one product with a vector."""
    if A.is_sparse:
        seconds = _SPARSE_ENTRY * A.source.nnz
    elif A.is_dense:
        seconds = _DENSE_ENTRY * A.source.size
    else:
        seconds = _OPERATOR_ENTRY * max(A.source.shape)
    return float(seconds * A.dtype.itemsize / 8 + _STEP_OVERHEAD / 2)


def step_seconds(A: Matrix) -> float:
    """Nominal seconds for one step of CGLS or LSMR."""
    return 2 * product_seconds(A) + _VECTOR_ENTRY * sum(A.shape)


class Clock:
    """Says whether work can end in time, and when an iteration should show what it has."""

    def __init__(self, seconds_left: Callable[[], float], step: float, memory: float) -> None:
        self._seconds_left, self._memory = seconds_left, memory
        self._steps, self._report_at = 0, _FIRST_REPORT / step
        self.least_refused = math.inf  # real seconds of the shortest work that had no time
        self._left = seconds_left()
        self._last_call = _LAST_CALL * self._left

    def is_ample(self, seconds: float) -> bool:
        """Whether work of these nominal seconds would end in time on any machine."""
        return _SLOWEST_MACHINE * seconds <= self._seconds_left()

    def allows(self, seconds: float) -> bool:
        """Whether work of these nominal seconds would end in time here."""
        if self.is_ample(seconds) or (needed := self._slowness() * seconds) <= self._seconds_left():
            return True
        self.least_refused = min(self.least_refused, needed)
        return False

    def report_is_due(self) -> bool:
        """Count a step. True at geometrically spaced steps, and shortly before the deadline."""
        self._steps += 1
        due = self._steps >= self._report_at
        if due:
            self._report_at = _REPORT_SPACING * self._steps
        if math.isfinite(self._left):
            before, self._left = self._left, self._seconds_left()
            if self._left - 2 * (before - self._left) <= self._last_call:  # two more such steps
                due, self._last_call = True, _LAST_CALL * self._left
        return due

    def _slowness(self) -> float:
        """This machine's seconds, as busy as it is now, for a nominal one."""
        side = int(min(_SAMPLE_SIDE, math.sqrt(self._memory / 32) + 32))
        sample = np.random.default_rng(0).random((side, side)).T
        start = time.perf_counter()
        linalg.qr(sample, overwrite_a=True, mode="raw", pivoting=True, check_finite=False)
        return _CAUTION * (time.perf_counter() - start) / (4 / 3 * side**3 * PIVOTED_FLOP)
