"""Restates a problem for the real and imaginary parts of x, if A is linear over the reals only."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from adjfree.api.arguments import Statement
from adjfree.api.preparation import in_arrays, prepare_operator
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array, real_type
from adjfree.linalg.real_form import joined, split
from adjfree.operators.real_pairs import OnlyRealLinear, RealPairs
from adjfree.penalties import Ridge


def in_pairs(
    statement: Statement, found: OnlyRealLinear
) -> tuple[Statement, Callable[[Array], Any]]:
    """The same problem for an x with one more axis, which holds the two parts; and the way back."""
    _refuse_priors(statement)
    given = in_arrays(statement)
    operator, geometry, x0 = prepare_operator(given)
    start = np.zeros(geometry.shape) if x0 is None else x0.reshape(geometry.shape)
    guide, adjoint = given.guide, given.adjoint
    # On a mesh the two parts are channels, and a Geometry has room for only one such axis.
    is_mesh = geometry.points is not None and geometry.channel_axis is None
    restated = replace(
        given,
        A=RealPairs(operator, found.meter.count, found.meter.started),
        x_shape=(*geometry.shape, 2),
        x0=split(start).astype(real_type(found.dtype)),
        truth=None if given.truth is None else split(given.truth),
        guide=None if guide is None else lambda y: split(guide(y)).reshape(-1),
        adjoint=None if adjoint is None else lambda y: split(adjoint(y)).reshape(-1),
        points=geometry.points if is_mesh else None,
        channel_axis=-1 if is_mesh else geometry.channel_axis,
        x_parts=None,
    )

    def users_x(pairs: Array) -> Any:
        x = joined(pairs)[..., 0]
        return x if geometry.packing is None else geometry.packing.unpack(x)

    return restated, users_x


def _refuse_priors(statement: Statement) -> None:
    """Only the ridge means the same for x and for its parts."""
    penalty = statement.penalty
    is_ridge = isinstance(penalty, Ridge) or (isinstance(penalty, str) and penalty == "ridge")
    for name in ["bounds"] if is_ridge else ["bounds", "penalty"]:
        if getattr(statement, name) is not None:
            raise InputError(
                f"A is linear over the reals only, so {name}= cannot apply to a complex x. If x "
                "is real, pass a real x0; else let A take both parts as one real array"
            )
