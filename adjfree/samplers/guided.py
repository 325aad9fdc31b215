"""Directions from something that is roughly Aᵀ or A⁻¹."""

from dataclasses import dataclass

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.engine.window import Window
from adjfree.linalg.arrays import Array, divided, norm

_PARALLEL = 0.995  # the cosine from which a direction adds little to the one before


@dataclass(frozen=True)
class GuidedDirections(Sampler):
    """guide(r), or r itself for a square A without a guide."""

    def directions(self, state: State, count: int) -> Array:
        require_guide(state)
        system, window = state.system, Window(state)
        notes = state.notes.setdefault("guided", {"last": None, "from_image": False})
        row = own = _unit(system.guide(divided(state.residual, state.residual_norm)))
        # With the identity, r itself would copy the noise into x; A r is smoothed once.
        smooth = state.limits.noise > 0 and not system.has_guide
        repeats = notes["last"] is not None and abs(np.vdot(own, notes["last"])) > _PARALLEL
        from_image = not window.is_empty and (
            smooth or (repeats and (window.is_complete or not notes["from_image"]))
        )
        if from_image:  # this continues the same Krylov space where r has stopped changing
            row = _unit(system.guide(window.pages[-1].images[-1]))
        elif smooth:
            row = _unit(system.apply(own)[: system.data_rows])
        rows = [row]
        if system.damp and state.x.any() and (window.is_empty or not window.is_complete):
            rows.append(_unit(state.x))  # the damping term's share of the gradient
        notes.update(last=own, from_image=from_image)
        return np.array(rows)


def require_guide(state: State) -> None:
    if not (state.system.has_guide or state.system.is_square):
        raise InputError(
            "guided directions need guide=, a function that is roughly Aᵀ or A⁻¹, unless A is "
            "square; solver='auto' needs none"
        )


def _unit(vector: Array) -> Array:
    return divided(vector, norm(vector) or 1.0)
