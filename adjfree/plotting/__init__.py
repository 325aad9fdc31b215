"""`plot`. Only the modules below this one import Matplotlib."""

from typing import TYPE_CHECKING, Any

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.result import Result
from adjfree.posterior.spread import Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Result, spread: Uncertainty | None = None) -> "Figure":
    """One figure of a result: x, the data beside the fit, the course of the run, and the strength.

    x is drawn as named values, a curve, an image or coloured points, whichever suits it. Complex
    numbers are drawn by their magnitude, and a volume by its middle slice.

    Parameters
    ----------
    result
        From `solve` or `solve_nonlinear`.
    spread
        From `uncertainty(result)`. It adds 95% intervals, or an image of the standard errors.

    Returns
    -------
    matplotlib.figure.Figure
        Write it with `savefig`; a notebook shows it by itself. No window is opened.

    Examples
    --------
    >>> from adjfree import solve, uncertainty
    >>> result = solve([[1, 0], [1, 1], [1, 2]], [0.1, 0.9, 2.1])
    >>> [axes.get_title() for axes in plot(result, uncertainty(result)).axes]
    ['x, with 95% intervals', 'data and fit', 'course of the run']
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result of solve, not a {type(result).__name__}")
    if not isinstance(spread, Uncertainty | None):
        raise InputError(f"spread must come from uncertainty(), not be a {type(spread).__name__}")
    if spread is not None and _shapes(spread.std) != _shapes(result.x):
        raise InputError("spread belongs to another result: its std has not the shape of this x")
    from adjfree.plotting.overview import overview

    return overview(result, spread)


def _shapes(x: Any) -> object:
    return {key: np.shape(part) for key, part in x.items()} if isinstance(x, dict) else np.shape(x)
