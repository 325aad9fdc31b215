"""The ways to find a Jacobian, from the cheapest to the surest."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from adjfree.core.errors import Finished
from adjfree.core.result import Status
from adjfree.core.structure import Structure
from adjfree.engine.state import RunState
from adjfree.learning.search import is_worth_looking
from adjfree.linalg.arrays import Array, norm
from adjfree.nonlinear.computational_noise import VISIBLE, Line
from adjfree.nonlinear.jacobian import Jacobian, Site
from adjfree.nonlinear.partials import Partials
from adjfree.nonlinear.reduced import Reduced
from adjfree.nonlinear.simulator import Simulator
from adjfree.nonlinear.structured_jacobian import Learned
from adjfree.structures.dense import Dense

_ALIKE = 10.0  # sizes and curvatures that differ by less than this factor
_SPACING = 1e-3  # of the sizes; the bend over two such steps stands out from six printed digits
_COPIES = 4  # of a dense Jacobian: the old one, the new one, its changes and its factors


@dataclass(frozen=True, eq=False)
class Hints:
    """What the user has said about the unknowns.

    `x_scale` is flat, with NaN where it was not given. `parts` are the named arrays of x.
    """

    x_scale: Array
    diff_step: float | None
    structure: str | Structure
    parts: Sequence[slice]

    @property
    def is_given(self) -> Array:
        return np.asarray(~np.isnan(self.x_scale))

    @property
    def unscaled_parts(self) -> list[slice]:
        return [part for part in self.parts if np.isnan(self.x_scale[part]).all()]


def jacobians(
    state: RunState, simulator: Simulator, hints: Hints, start: Site, sizes: Array, is_guess: Array
) -> Iterator[Jacobian]:
    """Each that may suit the problem. The run ends once none is left that it can afford."""
    objective, structure, sharing = state.objective, hints.structure, None

    def learned(kind: type[Learned], stage: str, structure: str | Structure) -> Learned:
        nonlocal sharing
        state.begin(stage)
        sharing = sharing or _sharing(state, simulator, hints, start, sizes)
        return kind(state, simulator, sizes, *sharing, hints.diff_step, structure)

    is_open = structure == "auto" and is_worth_looking(state.dim)
    if is_open or not (structure in ("auto", "dense") or isinstance(structure, Dense)):
        yield (first := learned(Learned, "learned jacobian", structure))
        if first.is_refitted:  # the pattern of an earlier x may be what it lacks
            yield learned(Learned, "learned jacobian", structure)
    # Smooth functions cannot make the edges and the points that other penalties ask for.
    is_smooth = objective.is_residual_norm or (objective.chooses_strength and objective.quadratic)
    if is_open and (state.dim > simulator.plannable or (objective.noise_level and is_smooth)):
        yield learned(Reduced, "reduced jacobian", structure)
    if state.dim > simulator.plannable:
        cost = f"A Jacobian takes {state.dim:,} evaluations"
        raise Finished(Status.MAX_EVALUATIONS, f"{cost}, since no structure was found in it.")
    if _COPIES * state.dim * start.value.nbytes <= state.model_room:
        state.begin("dense jacobian")
        shape = objective.x_shape
        yield Partials(simulator, shape, sizes, is_guess, hints.is_given, hints.diff_step)
    else:
        yield learned(Learned, "learned jacobian", "dense")  # it drops the zeros
    raise Finished(Status.OUT_OF_MEMORY, "No structure was found that makes the Jacobian smaller.")


def _sharing(
    state: RunState, simulator: Simulator, hints: Hints, site: Site, sizes: Array
) -> tuple[list[slice], Array]:
    """The parts whose unknowns can share one size, and the unknowns that need their own.

    Values of different sizes may be the tails of one field, or be in different units. In the second
    case f bends far sooner if all unknowns move alike.
    """
    shared, is_shared = sizes.copy(), np.zeros(len(sizes), bool)
    for part in hints.unscaled_parts:
        shared[part], is_shared[part] = norm(sizes[part]) / math.sqrt(len(sizes[part])), True
    if (shared > _ALIKE * sizes).any():
        line = Line(simulator, site.x, site.value, shared, state.rng)
        values = simulator.weighed(line.values(_SPACING, 2))
        change, bend = norm(values[1] - values[0]), norm(np.diff(values, 2, axis=0))
        usual = max(site.noise.curvature / (site.noise.slope or 1.0), 1.0) * _SPACING * change
        if not bend <= _ALIKE * usual + VISIBLE * site.error:
            return [], ~hints.is_given
    return hints.unscaled_parts, ~(hints.is_given | is_shared)
