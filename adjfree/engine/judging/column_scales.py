"""The norms of the columns, against which stationarity is judged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm

# In units of precision · the longest column: what an FFT or a long sum leaves in place of zeros.
_ROUNDING = 100
_OTHER_SCALE = 0.7  # no power of two, so that the rounding changes
_REPRODUCIBLE = 0.1  # rounding differs by about its own size between two scales, a column hardly
# Ratios of column norms that come from units, not from chance: between the outer deciles, and
# between the extremes. Below them scaling gains too little to give up the shortest solution.
_DECILES_APART, _EXTREMES_APART = 100, 1e5


@dataclass(eq=False)
class ColumnNorms(Record):
    """Those of the whole system, from a pass or, if not `exact`, estimated through an adjoint."""

    key: ClassVar[str] = "column norms"
    norms: Array | None = None
    exact: bool = False


def remember_norms(state: RunState, norms: Array, *, exact: bool) -> Array:
    """Keep them for the run, with 0 for the columns that are nothing but rounding."""
    norms[rounding_columns(state, norms)] = 0
    record = state.record(ColumnNorms)
    record.norms, record.exact = norms, exact
    return norms


def remembered_norms(state: RunState, *, exact: bool = False) -> Array | None:
    record = state.record(ColumnNorms)
    return record.norms if record.exact or not exact else None


def rounding_columns(state: RunState, norms: Array) -> Array:
    """The indices of the columns that are not zero only because A rounds."""
    system = state.system
    faint = faint_columns(state, norms)
    if not len(faint) or system.matrix is not None or system.meter.left < 2:
        return faint[:0]
    return faint if are_void(state, faint) else faint[:0]


def faint_columns(state: RunState, norms: Array) -> Array:
    """The indices of those that are as small as rounding, but not zero."""
    return np.flatnonzero((norms > 0) & (norms < _ROUNDING * state.system.precision * norms.max()))


def are_void(
    state: RunState, indices: Array, apply: Callable[[Array], Array] | None = None
) -> bool:
    """Whether these columns are zero but for rounding, by one or two products with A or `apply`.

    Size alone does not tell rounding from an unknown in small units. But rounding does not follow
    a change of scale.
    """
    system = state.system
    apply = apply or system.apply
    x = np.zeros(system.d, system.dtype)
    x[indices] = np.random.default_rng(0).uniform(1, 2, len(indices))
    if not (image := apply(x)).any():
        return True
    other = apply(_OTHER_SCALE * x)
    return not norm(other - _OTHER_SCALE * image) < _REPRODUCIBLE * norm(other)


def needed_scales(state: RunState, norms: Array) -> Array | None:
    """`equilibrating_scales`, if the norms call for them.

    Never with a noise level: faint columns are then best left faint.
    """
    if not state.objective.seeks_least_residual or not norms.any():
        return None
    least, low, high, most = np.quantile(norms[norms > 0], [0, 0.1, 0.9, 1])
    if high <= _DECILES_APART * low and most <= _EXTREMES_APART * least:
        return None
    state.remark("The columns were scaled, so with a null space x is not the shortest solution.")
    return equilibrating_scales(norms)


def equilibrating_scales(norms: Array) -> Array:
    """Factors that give all nonzero columns the norm of the longest."""
    return np.asarray(norms.max() / np.where(norms > 0, norms, norms.max()))


def largest_cosine(gradient: Array, norms: Array) -> float:
    """max |⟨aⱼ, r⟩| / (‖aⱼ‖ ‖r‖) over the nonzero columns, from Aᴴr / ‖r‖; MINPACK's test."""
    return float((np.abs(gradient) / np.where(norms > 0, norms, np.inf)).max())
