"""‖A‖₂ and ‖A‖_F from forward evaluations."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from adjfree.engine.calling import passes
from adjfree.engine.state import RunState
from adjfree.linalg import blocks
from adjfree.linalg.arrays import Array, inner, norm, row_norms

MARGIN = 1.05  # subspace iteration approaches the norm from below
_SAMPLES = 16  # random vectors, which give ‖A‖_F to about 18% even if A has rank 1
_SAMPLED_MARGIN = 1.5  # 16 samples rarely underrate ‖A‖_F by more
_BUDGET_PER_STEP, _LEAST_BUDGET = 10, 20_000  # evaluations; the estimate must not dwarf a short run
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 100  # fewer are no estimate; the margin covers what more add
_WIDTH = 64  # a pass transposes a block at no more evaluations, and a wide one settles at once
# The rounds before the estimate may count as settled, and the change in a round that then does.
# An adjoint's rounds are cheap and narrow, so they gain less each.
_SETTLING_BY_ADJOINT, _SETTLING_BY_PASS = (10, 1e-3), (2, 5e-3)


@dataclass(eq=False)
class SubspaceIteration(passes.Pass):
    key: ClassVar[str] = "spectral norm"
    value: float | None = None
    rounds: int | None = None
    values: list[float] = field(default_factory=lambda: [0.0])
    left: Array | None = None
    right: Array | None = None
    longest: float = 0.0  # of the columns


@dataclass(eq=False)
class FrobeniusPass(passes.Pass):
    key: ClassVar[str] = "frobenius norm"
    value: float = 0.0


def spectral_norm(state: RunState, rng: np.random.Generator | None = None) -> float:
    """An estimate of ‖A‖₂ that errs on the large side. It leaves `state.rng` alone."""
    rng = rng or np.random.default_rng(0)
    found = state.record(SubspaceIteration)
    if found.value is None:
        if found.rounds is None:
            budget = max(_BUDGET_PER_STEP * state.limits.maxiter, _LEAST_BUDGET)
            cost = 2 if math.isfinite(state.system.adjoint_error) else state.dim + _WIDTH
            found.rounds = int(min(min(state.system.meter.left / 2, budget) / cost, _MOST_ROUNDS))
        if found.rounds >= _FEWEST_ROUNDS:
            found.value = MARGIN * _iterate(state, found, found.rounds, rng)
        else:
            found.value = _bound(state, rng)
        found.right = None
    return found.value


def frobenius_norm(state: RunState) -> float:
    """‖A‖_F, from the entries or from one pass."""
    if state.system.matrix is not None and state.system.is_plain:
        return state.system.frobenius
    found = state.record(FrobeniusPass)
    for indices in passes.chunks(state, found):
        found.value = math.hypot(found.value, norm(state.system.columns(indices)))
    return found.value


def _iterate(
    state: RunState, found: SubspaceIteration, rounds: int, rng: np.random.Generator
) -> float:
    system, values = state.system, found.values
    by_adjoint = math.isfinite(system.adjoint_error)
    fits = state.room // (2 * system.pair_bytes)
    width = max(1, min(2 if by_adjoint else _WIDTH, system.m, system.d, fits))
    least, settled = _SETTLING_BY_ADJOINT if by_adjoint else _SETTLING_BY_PASS
    if found.right is None:
        start = rng.standard_normal((width, system.d))
        found.right = blocks.orthonormalise(start.astype(system.dtype, copy=False))[0]
    while len(values) <= rounds:
        if found.left is None:
            found.left = blocks.orthonormalise(system.apply_many(found.right))[0]
        if by_adjoint:
            found.right = np.array([system.adjoint(row) for row in found.left])
        else:
            for indices in passes.chunks(state, found):
                columns = system.columns(indices)
                found.right[:, indices] = inner(columns, found.left).T
                found.longest = max(found.longest, float(row_norms(columns).max()))
        found.left, found.column = None, 0
        found.right, triangle = blocks.orthonormalise(found.right)
        values.append(float(np.linalg.norm(triangle, 2)))
        complete = width == min(system.m, system.d)
        if complete or (len(values) > least and values[-1] <= (1 + settled) * values[-2]):
            break
    return max(values[-1], found.longest)


def _bound(state: RunState, rng: np.random.Generator) -> float:
    """Where passes are too dear: ‖A‖_F ≥ ‖A‖₂, from E‖A p‖² = ‖A‖_F²."""
    system = state.system
    state.remark("The budget was too small to estimate ‖A‖₂, so the step is short.")
    if system.matrix is not None and system.is_plain:
        return system.frobenius
    count = int(max(1, min(_SAMPLES, system.meter.left // 2)))
    draws = (rng.standard_normal(system.d).astype(system.dtype) for _ in range(count))
    size = math.hypot(*(norm(system.apply(draw)) for draw in draws))
    return _SAMPLED_MARGIN * size / math.sqrt(count)
