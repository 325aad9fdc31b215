"""From the ways in which users write bounds to two flat arrays."""

import math
from typing import Any

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array

_HOW_TO_WRITE_PAIRS = "For a list with one (min, max) for each unknown, pass tuple(zip(*pairs))"


def checked_bounds(bounds: Any, x_shape: tuple[int, ...]) -> tuple[Array, Array] | None:
    """The lower and the upper bound of each unknown, or None if every side is open."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = bounds.lb, bounds.ub
    advice = "" if _as_pairs(bounds, x_shape) is None else f". {_HOW_TO_WRITE_PAIRS}"
    is_sequence = isinstance(bounds, list | tuple) or getattr(bounds, "ndim", 0) > 0
    if not is_sequence or len(bounds) != 2:
        raise InputError(
            "bounds must be a pair (low, high), each a number, an array in the shape of x, or "
            f"None{advice}"
        )
    low = _side("the lower bounds", bounds[0], -np.inf, x_shape, advice)
    high = _side("the upper bounds", bounds[1], np.inf, x_shape, advice)
    if (crossed := low > high).any():
        raise InputError(
            f"the bounds are crossed, {checks.first_index(crossed, x_shape)}: the lower, "
            f"{low[crossed][0]:g}, is above the upper, {high[crossed][0]:g}{advice}"
        )
    return (low, high) if np.isfinite(low).any() or np.isfinite(high).any() else None


def remark_on_pairs(bounds: Any, x_shape: tuple[int, ...]) -> str:
    """A sentence for valid bounds that seem meant as one pair for each of two unknowns."""
    pairs = _as_pairs(bounds, x_shape)
    if pairs is None or (sides := checked_bounds(bounds, x_shape)) is None:
        return ""
    fixed = int(np.count_nonzero(sides[0] == sides[1]))
    is_list_of_tuples = isinstance(bounds, list) and isinstance(bounds[0], tuple)
    if np.array_equal(pairs.T, sides) or not (fixed or is_list_of_tuples):
        return ""
    low, high = (f"({side[0]:g}, {side[1]:g})" for side in sides)
    effect = ("", ", so one unknown is fixed", ", so both unknowns are fixed")[fixed]
    return f"The bounds were read as low = {low} and high = {high}{effect}. {_HOW_TO_WRITE_PAIRS}."


def _side(name: str, side: Any, open_end: float, x_shape: tuple[int, ...], advice: str) -> Array:
    flat = checks.broadcast(name, _without_none(side, open_end), x_shape, "x")
    if (bad := np.isnan(flat) | (flat == -open_end)).any():
        raise InputError(
            f"{name} hold {flat[bad][0]}, {checks.first_index(bad, x_shape)}; "
            f"{open_end} leaves that side open{advice}"
        )
    return flat


def _without_none(side: Any, open_end: float) -> Any:
    """None stands for the open end, as a whole side or as an entry at any depth."""
    if isinstance(side, np.ndarray) and side.dtype == object:
        side = side.tolist()
    if isinstance(side, list | tuple):
        return [_without_none(entry, open_end) for entry in side]
    return open_end if side is None else side


def _as_pairs(bounds: Any, x_shape: tuple[int, ...]) -> Array | None:
    """The bounds as `scipy.optimize.minimize` would read them, if they make sense that way."""
    try:
        if len(bounds) != math.prod(x_shape) or isinstance(bounds, dict):
            return None
        pairs = [(_without_none(low, -np.inf), _without_none(high, np.inf)) for low, high in bounds]
        table = np.array(pairs, float)
    except (TypeError, ValueError):
        return None
    return table if table.ndim == 2 and (table[:, 0] < table[:, 1]).all() else None
