"""The dot test, which an adjoint must pass before anything relies on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.engine.calling.system import System
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm

_SUMMED_ROUNDING = 1e3  # in units of the precision; both sides of the test are long sums
_SINGLE_PRECISION = 1e-5  # an adjoint may well work in it, whatever A does
_LOOSEST = 1e-2  # beyond this, CGLS would go astray however imprecise A is


@dataclass(eq=False)
class DotTest(Record):
    key: ClassVar[str] = "dot test"
    mismatch: float | None = None


def mismatch(system: System, adjoint: Callable[[Array], Array]) -> float:
    """|⟨A p, q⟩ − ⟨p, Aᴴq⟩| relative to the typical size of either, for one evaluation."""
    rng = np.random.default_rng(0)
    p = rng.standard_normal(system.d).astype(system.dtype)
    image = system.apply(p)
    image[system.data_rows :] = 0  # the other rows are ours, and could drown a fault
    worst = 0.0
    for phase in (1, -1, 1j if system.dtype.kind == "c" else 1):
        q = phase * rng.standard_normal(system.m).astype(system.dtype)
        q[system.data_rows :] = 0
        pulled = adjoint(q)
        gap = float(abs(np.vdot(image, q) - np.vdot(p, pulled)))
        worst = max(worst, gap / (max(norm(image), norm(pulled)) or 1.0))
    return worst


def tolerance(system: System) -> float:
    """The mismatch that rounding explains."""
    return min(max(_SUMMED_ROUNDING * system.precision, _SINGLE_PRECISION), _LOOSEST)


def is_exact(state: RunState) -> bool:
    """Whether the operator has an adjoint that passes the test; if so, it is trusted from now."""
    system = state.system
    if not system.has_adjoint:
        return False
    test = state.record(DotTest)
    if test.mismatch is None:
        test.mismatch = 0.0 if system.matrix is not None else mismatch(system, system.adjoint)
    if test.mismatch <= tolerance(system):
        system.adjoint_error = test.mismatch
    return math.isfinite(system.adjoint_error)
