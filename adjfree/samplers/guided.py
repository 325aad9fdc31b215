"""Directions from something that is roughly Aᵀ or A⁻¹."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.engine.stepping.window import Window
from adjfree.linalg.arrays import Array, divided, norm

_PARALLEL = 0.995  # the cosine from which a direction adds little to the one before


@dataclass(eq=False)
class LastGuided(Record):
    key: ClassVar[str] = "guided"
    last: Array | None = None  # guide(r)
    from_image: bool = False  # whether the last image took the place of r


@dataclass(frozen=True)
class GuidedDirections(Sampler):
    """guide(r), or r itself for a square A without a guide."""

    def directions(self, state: State, count: int) -> Array:
        assert isinstance(state, RunState)
        require_guide(state)
        system, window, before = state.system, state.record(Window), state.record(LastGuided)
        unit = divided(state.residual, state.residual_norm)
        row = own = _unit(system.guide(unit))
        # With the identity, r itself would copy the noise into x; A r is smoothed once.
        smooth = not (state.objective.seeks_least_residual or system.has_guide)
        repeats = before.last is not None and abs(complex(np.vdot(own, before.last))) > _PARALLEL
        from_image = not window.is_empty and (
            smooth or (repeats and (window.is_complete or not before.from_image))
        )
        if from_image:  # this continues the same Krylov space where r has stopped changing
            row = _unit(system.guide(window.last_image))
        elif smooth:
            row = _unit(system.apply(own)[: system.data_rows])
        rows = [row]
        # The other rows' share of the gradient is a direction of its own, as a guide has no scale.
        # That of damping is x, which a complete window holds already.
        holds_x = window.is_complete and not window.is_empty
        if state.x.any() and (system.penalty_rows is not None or (system.damp and not holds_x)):
            rows.append(_unit(-system.regularising_adjoint(unit)))
        before.last, before.from_image = own, from_image
        return np.array(rows)


def require_guide(state: RunState) -> None:
    if not (state.system.has_guide or state.system.is_square):
        raise InputError(
            "guided directions need guide=, a function that is roughly Aᵀ or A⁻¹, unless A is "
            "square; solver='auto' needs none"
        )


def _unit(vector: Array) -> Array:
    return divided(vector, norm(vector) or 1.0)
