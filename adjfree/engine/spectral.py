"""‖A‖₂ and ‖A‖_F from forward evaluations."""

import math
from typing import Any

import numpy as np

from adjfree.core.state import State
from adjfree.engine import passes
from adjfree.linalg import blocks
from adjfree.linalg.arrays import Array, inner, norm, row_norms

MARGIN = 1.05  # subspace iteration approaches the norm from below
_SAMPLES = 16


def spectral_norm(state: State, rng: np.random.Generator | None = None) -> float:
    """An estimate of ‖A‖₂ that errs on the large side. It leaves `state.rng` alone."""
    rng = rng or np.random.default_rng(0)
    notes = state.notes.setdefault("norm", {})
    if "value" not in notes:
        budget = min(state.system.meter.left / 2, max(10 * state.limits.maxiter, 20_000))
        cost = 2 if math.isfinite(state.system.adjoint_error) else state.dim + 64
        rounds = notes.setdefault("rounds", int(min(budget / cost, 100)))
        value = MARGIN * _iterate(state, notes, rounds, rng) if rounds >= 3 else _bound(state, rng)
        notes = state.notes["norm"] = {"value": value}
    return float(notes["value"])


def frobenius_norm(state: State) -> float:
    """‖A‖_F, from the entries or from one pass."""
    if state.system.matrix is not None:
        return state.system.frobenius
    notes = state.notes.setdefault("frobenius", {"value": 0.0})
    for indices in passes.chunks(state, notes):
        notes["value"] = math.hypot(notes["value"], norm(state.system.columns(indices)))
    return float(notes["value"])


def _iterate(state: State, notes: dict[str, Any], rounds: int, rng: np.random.Generator) -> float:
    """Subspace iteration. A pass transposes a whole block, so without an adjoint it is wide."""
    system = state.system
    by_adjoint = math.isfinite(system.adjoint_error)
    fits = state.room // (2 * system.pair_bytes)
    width = max(1, min(2 if by_adjoint else 64, system.m, system.d, fits))
    least, settled = (10, 1e-3) if by_adjoint else (2, 5e-3)
    values = notes.setdefault("values", [0.0])
    if "right" not in notes:
        start = rng.standard_normal((width, system.d))
        notes["right"] = blocks.orthonormalise(start.astype(system.dtype, copy=False))[0]
    while len(values) <= rounds:
        if "left" not in notes:
            notes["left"] = blocks.orthonormalise(system.apply_many(notes["right"]))[0]
        _transpose(state, notes, by_adjoint)
        del notes["left"]
        notes["right"], triangle = blocks.orthonormalise(notes["right"])
        values.append(float(np.linalg.norm(triangle, 2)))
        complete = width == min(system.m, system.d)
        if complete or (len(values) > least and values[-1] <= (1 + settled) * values[-2]):
            break
    return float(max(values[-1], notes.get("longest", 0.0)))


def _transpose(state: State, notes: dict[str, Any], by_adjoint: bool) -> None:
    left: Array = notes["left"]
    if by_adjoint:
        notes["right"] = np.array([state.system.adjoint(row) for row in left])
        return
    for indices in passes.chunks(state, notes):
        columns = state.system.columns(indices)
        notes["right"][:, indices] = inner(columns, left).T
        notes["longest"] = max(notes.get("longest", 0.0), float(row_norms(columns).max()))
    del notes["column"]


def _bound(state: State, rng: np.random.Generator) -> float:
    """Where passes are too dear: ‖A‖_F ≥ ‖A‖₂, from E‖A p‖² = ‖A‖_F²."""
    system = state.system
    state.remark("The budget was too small to estimate ‖A‖₂, so the step is short.")
    if system.matrix is not None:
        return system.frobenius
    count = int(max(1, min(_SAMPLES, system.meter.left // 2)))
    draws = (rng.standard_normal(system.d).astype(system.dtype) for _ in range(count))
    return 1.5 * math.hypot(*(norm(system.apply(draw)) for draw in draws)) / math.sqrt(count)
