"""From the user's `loss`, `f_scale` and `background` to a Loss."""

from typing import Any

import numpy as np

from adjfree.api.arguments import Statement
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array
from adjfree.linalg.losses.base import Loss
from adjfree.linalg.losses.poisson import Poisson
from adjfree.linalg.losses.robust import Cauchy, Huber
from adjfree.linalg.objective import Objective

_ROBUST = {kind.name: kind for kind in (Huber, Cauchy)}
NAMES = ("linear", *_ROBUST, Poisson.name)


def checked_loss(given: Statement, b: Array, weights: Array | None) -> Loss | None:
    """None for the plain square. b has 0 for its missing entries."""
    name, scale = given.loss, _scale(given.f_scale)
    if not isinstance(name, str) or name not in NAMES:
        raise InputError(f"loss must be one of {', '.join(map(repr, NAMES))}, not {name!r}")
    if scale is not None and name not in _ROBUST:
        raise InputError(f"f_scale= needs loss='huber' or 'cauchy', not {name!r}")
    weights = np.ones(b.size) if weights is None else weights
    background = _background(given.background, b.shape, weights)
    if name == Poisson.name:
        return Poisson(_counts(b), weights, background)
    if np.any(background):
        raise InputError(f"background= needs loss='poisson', not {name!r}; else subtract it from b")
    return _ROBUST[name](b.flatten(), weights, scale) if name in _ROBUST else None


def check_means(objective: Objective, data_type: np.dtype[Any]) -> None:
    """Refuse counts once A x has turned out complex."""
    if isinstance(objective.loss, Poisson) and data_type.kind == "c":
        raise InputError("loss='poisson' needs real means, but A or x0 is complex")


def _scale(f_scale: Any) -> float | None:
    if not isinstance(f_scale, str):
        return checks.number("f_scale", f_scale, positive=True)
    if f_scale != "auto":
        raise InputError(f"f_scale must be 'auto' or a number, not {f_scale!r}")
    return None


def _counts(b: Array) -> Array:
    if b.dtype.kind == "c":
        raise InputError("loss='poisson' needs counts, but b is complex")
    if (is_negative := b.ravel() < 0).any():
        where = checks.first_index(is_negative, b.shape)
        raise InputError(
            f"loss='poisson' needs counts, but b is negative, {where}. If you have subtracted a "
            "background, pass the raw counts and background="
        )
    return b.astype(float).ravel()


def _background(background: Any, shape: tuple[int, ...], weights: Array) -> Array | float:
    if np.ndim(background) == 0:
        return checks.number("background", background)
    flat = checks.broadcast("the entries of background", background, shape, "b")
    flat[weights == 0] = 0
    checks.finite_array("background", flat.reshape(shape))
    if (flat < 0).any():
        raise InputError(f"background must not be negative, {checks.first_index(flat < 0, shape)}")
    return flat
