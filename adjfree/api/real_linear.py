"""Restates a problem for the real and imaginary parts of x, if A is linear over the reals only."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from adjfree.api.arguments import Statement
from adjfree.api.preparation import Prepared, in_arrays, prepare_operator
from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry
from adjfree.linalg.arrays import Array, real_type
from adjfree.linalg.real_form import joined, real_form, split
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
    of_pairs = _geometry_of_pairs(geometry)
    restated = replace(
        given,
        A=RealPairs(operator, found.meter.count, found.meter.started),
        x_shape=of_pairs.shape,
        x0=split(start).astype(real_type(found.dtype)),
        truth=None if given.truth is None else split(given.truth),
        guide=None if guide is None else lambda y: split(guide(y)).reshape(-1),
        adjoint=None if adjoint is None else lambda y: split(adjoint(y)).reshape(-1),
        points=of_pairs.points,
        channel_axis=of_pairs.channel_axis,
        x_parts=None,
    )

    return restated, partial(_users_x, geometry)


def prepared_in_pairs(problem: Prepared) -> tuple[Prepared, Callable[[Array], Any]]:
    """As `in_pairs`, for a checked problem with a complex x0. Any penalty keeps its meaning."""
    geometry, shape = _geometry_of_pairs(problem.geometry), (*problem.geometry.shape, 2)
    operators = [part for each in problem.objective.operators for part in _real_and_imaginary(each)]
    restated = replace(
        problem,
        operator=RealPairs(problem.operator),
        geometry=geometry,
        x0=split(problem.x0),
        objective=replace(problem.objective, x_shape=shape, operators=tuple(operators)),
        truth=None if problem.truth is None else split(problem.truth).ravel(),
    )
    return restated, partial(_users_x, problem.geometry)


def _geometry_of_pairs(geometry: Geometry) -> Geometry:
    """On a mesh the two parts are channels, and a Geometry has room for only one such axis."""
    shape = (*geometry.shape, 2)
    if geometry.points is not None and geometry.channel_axis is None:
        return Geometry(shape, len(geometry.shape), geometry.points)
    return Geometry(shape, geometry.channel_axis)


def _real_and_imaginary(operator: Any) -> list[Any]:
    """The two maps from pairs to the real and to the imaginary part of the image."""
    whole = real_form(operator, complex_unknowns=True)
    rows = [sparse.eye_array(whole.shape[0], format="csr")[start::2] for start in (0, 1)]
    return [(part if sparse.issparse(whole) else aslinearoperator(part)) @ whole for part in rows]


def _users_x(geometry: Geometry, pairs: Array) -> Any:
    x = joined(pairs)[..., 0]
    return x if geometry.packing is None else geometry.packing.unpack(x)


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
