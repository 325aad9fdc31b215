"""What the user is told about an x from a reduced basis."""

import math

from adjfree.engine.reporting import outlook
from adjfree.engine.state import RunState
from adjfree.solvers.reduced.coefficients import Coefficients, suits_a_basis
from adjfree.solvers.reduced.images import GrowingBasis

_SLIGHT = 0.03  # of x; a smaller change is hardly seen in a picture
NEEDS_A_PASS = "The rest of the budget would not improve x, and only a pass could prove it optimal."
NEEDS_ROOM = "The basis is as large as it can be held; raise memory, or the budget to a whole pass."
POINTS_WOULD_HELP = (
    "A smooths, but not along the order of this flat x. With x_shape= for a grid, or points= for "
    "a mesh, a few hundred smooth functions may do the work of a pass."
)


def of_the_fit(state: RunState, basis: GrowingBasis, fit: Coefficients, *, is_short: bool) -> str:
    """How x was found, and without the budget for a pass, what more evaluations would bring."""
    has_noise_level = bool(state.objective.noise_level)
    how = "by cross-validation"
    if state.objective.is_penalised and not state.objective.chooses_strength:
        how = "with the given strength"
    elif state.objective.loss is not None and has_noise_level:
        how = "by the noise level, or else by cross-validation"
    elif fit.meets_level:
        how = "at the noise level" if has_noise_level else "down to the tolerance"
    found = f"x comes from the images of {fit.size:,} smooth functions, regularised {how}."
    if not is_short or (fit.is_resolved and not fit.is_shrunk and suits_a_basis(state.objective)):
        return found
    hint = POINTS_WOULD_HELP if fit.is_shrunk and would_gain_from_points(basis) else ""
    return " ".join(filter(None, [below_a_pass(state), found, _prospect(state, fit), hint]))


def below_a_pass(state: RunState) -> str:
    seconds = outlook.duration(outlook.seconds_for(state, state.dim))
    return f"The budget left was below a pass of {state.dim:,} evaluations ({seconds})."


def would_gain_from_points(basis: GrowingBasis) -> bool:
    """A map that averages favours the constant, in whatever order the unknowns come."""
    return not basis.has_stated_order and bool(basis.stands_out(basis.reduction.images[:1])[0])


def _prospect(state: RunState, fit: Coefficients) -> str:
    if fit.is_shrunk:
        return (
            "A responds as much to other functions, so x was shrunk to the part that these can "
            "tell, which leaves a larger residual. More evaluations add little short of a pass."
        )
    if not state.objective.is_quadratic:
        return "This penalty asks for detail that they cannot see, and that a pass would bring."
    if state.objective.loss is not None:
        return ""  # the figures below are those of least squares
    if fit.surplus_share <= _SLIGHT:
        return "More evaluations would hardly change x."
    prospect = (
        f"The last third of them makes up {fit.surplus_share:.0%} of x, so more evaluations "
        "would add detail"
    )
    needed = fit.size_needed() if state.objective.noise_level else math.inf
    if fit.size < needed < state.dim and not fit.meets_level:
        return f"{prospect}; the noise level may take {outlook.cost(state, needed - fit.size)}."
    return f"{prospect}."
