"""Whether a small residual or a small gradient also speaks for the small rows.

Only the default tolerances ask that. One that the user has set is taken at its word.
"""

from adjfree.engine.calling import row_sizes
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.least_squares.roundoff import FITTED_SHARE

# A relative residual that grows by no more than this on rows of one size speaks for all the rows.
# It is above the scatter of sampled sizes, and spares an ill-posed problem needless steps.
_REPRESENTATIVE = 10

OVERLOOKED = (
    "A few rows are so much larger than the others that a small gradient does not show the others "
    "to be fitted. Use less extreme weights or units, or set gtol to accept this x."
)


def misfit(state: RunState, residual: Array) -> row_sizes.Misfit:
    """That of the data, without the rows of a penalty or of damping."""
    system, data = state.system, slice(state.system.data_rows)
    if system.row_exponents is None:
        return row_sizes.Misfit()
    return row_sizes.misfit(residual[data], system.b[data], system.row_exponents)


def level_for(state: RunState, residual: Array, size: float) -> float:
    """The norm that is enough for a residual of this shape; `size` is the norm that it has."""
    limits = state.limits
    if not limits.stated_level < size <= limits.level:
        return limits.level
    overall, worst = misfit(state, residual)
    if overall <= _REPRESENTATIVE * (size / state.b_norm) or worst <= limits.default_rtol:
        return limits.level
    return max(limits.stated_level, size * (limits.default_rtol / worst))


def lag(state: RunState) -> bool:
    """Whether the present residual meets rtol, but only thanks to the large rows."""
    return state.level < state.residual_norm <= state.limits.level


def are_overlooked(state: RunState, cosine: float) -> bool:
    """Whether this small cosine may be a large one among the rows that hold the residual.

    A few large rows make the columns long. Once they are fitted, every cosine is smaller by the
    ratio of their size to that of the others, however poorly those are fitted.
    """
    system, limits = state.system, state.limits
    size = norm(state.residual[: system.data_rows])
    if system.row_exponents is None or not (limits.gtol_is_default and size and state.b_norm):
        return False
    plain, spread = size / state.b_norm, row_sizes.dominance(system.row_exponents)
    ratio = min(misfit(state, state.residual).overall / plain, spread)
    # The rounding of the large rows is in every cosine, so a smaller one is chance.
    return min(max(cosine, system.precision / plain), limits.gtol) * ratio > FITTED_SHARE
