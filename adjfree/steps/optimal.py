"""The best constant step of SGDAS, from the singular values of a small matrix."""

import math
from dataclasses import dataclass

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.engine.state import RunState
from adjfree.steps.constant import DerivedStep, FixedStep, sampler_constant
from adjfree.theory.errors import optimal_scale
from adjfree.theory.spectrum import dense, numerical_rank, on_real_vectors

_COPIES = 3  # the dense matrix, its double-precision or real form, and LAPACK's own


@dataclass(frozen=True)
class OptimalStep(DerivedStep):
    """The constant step with the best proven rate, 2/(c(σ_max² + σ_min²)); small matrices only."""

    def prepare(self, state: State, sampler: Sampler) -> StepRule:
        assert isinstance(state, RunState)
        constant = sampler_constant(sampler, state.dim)
        return FixedStep(optimal_scale(*_extreme_singular_values(state), constant) or 1.0)


def _extreme_singular_values(state: RunState) -> tuple[float, float]:
    """The largest and the smallest positive one, of the system with its damping."""
    system = state.system
    if system.matrix is None:
        raise InputError(
            "the optimal step needs the singular values of A, so A must be an array or a sparse "
            "matrix; for an operator or a function, use the step 'constant'"
        )
    if not system.is_plain:
        raise InputError("the optimal step takes no weights or penalty; use the step 'constant'")
    entry = 16 if system.data_type.kind == "c" else 8
    needed = _COPIES * entry * math.prod(system.matrix.shape)
    if needed > state.room:
        raise InputError(
            f"the optimal step needs about {needed / 1e6:.3g} MB for the singular values of A, "
            "more than memory leaves; raise memory, or use the step 'constant'"
        )
    matrix, eps = dense(system.matrix)
    if system.dtype.kind != "c":
        matrix = on_real_vectors(matrix)
    values = np.linalg.svd(matrix, compute_uv=False)
    rank = numerical_rank(values, matrix.shape, eps)
    # Damping lifts the null space to the singular value `damp`.
    smallest = 0.0 if system.damp and rank < state.dim else values[max(rank - 1, 0)]
    return math.hypot(values[0], system.damp), math.hypot(smallest, system.damp)
