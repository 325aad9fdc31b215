"""Directions from something that is roughly Aᵀ or A⁻¹."""

from dataclasses import dataclass

import numpy as np

from adjfree.core.arrays import Array, divided, norm
from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.core.window import Window

_STAGNANT = 0.995  # a step that leaves more of the residual than this has hardly changed it


@dataclass(frozen=True)
class GuidedDirections(Sampler):
    """guide(r), or r itself for a square A without a guide."""

    def directions(self, state: State, count: int) -> Array:
        require_guide(state)
        system, window = state.system, Window(state)
        notes = state.notes.setdefault("guided", {"norm": 0.0, "from_image": False})
        newest = window.pages[-1:]
        stagnant = state.residual_norm > _STAGNANT * notes["norm"]
        # With the identity, r itself would copy the noise into x; A r is smoothed once.
        smooth = state.limits.noise > 0 and not system.has_guide
        # If r has not changed, nor would its direction: the last image continues the Krylov space.
        from_image = bool(newest) and (
            smooth or (stagnant and (window.is_complete or not notes["from_image"]))
        )
        source = (
            newest[0].images[-1] if from_image else divided(state.residual, state.residual_norm)
        )
        rows = [_unit(system.guide(source))]
        if smooth and not newest:
            rows = [_unit(system.apply(rows[0])[: system.data_rows])]
        if system.damp and state.x.any() and not (newest and window.is_complete):
            rows.append(_unit(state.x))  # the damping term's share of the gradient
        notes.update(norm=state.residual_norm, from_image=from_image)
        return np.array(rows)


def require_guide(state: State) -> None:
    if not (state.system.has_guide or state.system.is_square):
        raise InputError(
            "guided directions need guide=, a function that is roughly Aᵀ or A⁻¹, unless A is "
            "square; solver='auto' needs none"
        )


def _unit(vector: Array) -> Array:
    return divided(vector, norm(vector) or 1.0)
