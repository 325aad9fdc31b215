"""The dot test, which an adjoint must pass before anything relies on it."""

import math
from collections.abc import Callable

import numpy as np

from adjfree.core.state import State
from adjfree.engine.system import System
from adjfree.linalg.arrays import Array, norm


def mismatch(system: System, adjoint: Callable[[Array], Array]) -> float:
    """|⟨A p, q⟩ − ⟨p, Aᴴq⟩| relative to the typical size of either, for one evaluation."""
    rng = np.random.default_rng(0)
    p = rng.standard_normal(system.d).astype(system.dtype)
    image = system.apply(p)
    worst = 0.0
    for phase in (1, -1, 1j if system.dtype.kind == "c" else 1):
        q = phase * rng.standard_normal(system.m).astype(system.dtype)
        pulled = adjoint(q)
        gap = float(abs(np.vdot(image, q) - np.vdot(p, pulled)))
        worst = max(worst, gap / (max(norm(image), norm(pulled)) or 1.0))
    return worst


def tolerance(system: System) -> float:
    """The mismatch that rounding explains; an adjoint may well work in single precision."""
    return min(max(1e3 * system.precision, 1e-5), 1e-2)


def is_exact(state: State) -> bool:
    """Whether the operator has an adjoint that passes the test; if so, it is trusted from now."""
    system = state.system
    if not system.meter.operator.has_adjoint:
        return False
    if "adjoint" not in state.notes:
        state.notes["adjoint"] = (
            0.0 if system.matrix is not None else mismatch(system, system.adjoint)
        )
    if state.notes["adjoint"] <= tolerance(system):
        system.adjoint_error = state.notes["adjoint"]
    return math.isfinite(system.adjoint_error)
