"""What block CGLS has seen of A's condition, and whether a small gradient then proves much.

With D the column norms and c the cosines of the columns with r, the part of r that a step can
remove is at most ‖c‖₂ ‖r‖ / σ_min(A D⁻¹). Only lower bounds on 1/σ_min come to light, so this
refutes many a false claim of stationarity, but not every one.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.engine import columns, gradient
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm

_REMOVABLE = 0.1  # of r; without such a part, its norm would be 0.5% less
_NULL_SPACE = 100  # roundings; a row that has shrunk to this shows a rank defect, not a small σ


@dataclass(eq=False)
class Conditioning(Record):
    key: ClassVar[str] = "conditioning"
    inverse: float = 0.0  # the largest evidence of 1/σ_min so far


def note_directions(state: RunState, directions: Array) -> None:
    """Rows p whose images have norm 1: each ‖D p‖ is at most 1/σ_min."""
    if (norms := columns.known_norms(state, exact=True)) is not None:
        _note(state, max(norm(norms * row) for row in directions))


def note_lost_rows(state: RunState, levels: Array) -> None:
    """Random rows of the range of Aᴴ kept only these shares beside the rows before them."""
    _note(state, 1 / levels[levels > _NULL_SPACE * state.system.precision].min(initial=np.inf))


def certify_if_telling(state: RunState, descent: Array, norms: Array) -> None:
    """From Aᴴr / ‖r‖. A gtol that the user has set is taken at its word."""
    cosine = columns.largest_cosine(descent, norms)
    removable = state.record(Conditioning).inverse * norm(
        descent / np.where(norms > 0, norms, np.inf)
    )
    if removable <= _REMOVABLE or not state.limits.gtol_is_default:
        gradient.certify(state, cosine)
    elif cosine <= state.limits.gtol:
        state.remark(
            "A is so ill-conditioned that a gradient within the default gtol did not end the run; "
            "set gtol to accept one."
        )


def _note(state: RunState, inverse: float) -> None:
    seen = state.record(Conditioning)
    seen.inverse = max(seen.inverse, float(inverse))
