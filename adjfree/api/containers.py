"""From the containers that users hold their data in to arrays that agree by position.

The rows follow b, and the unknowns follow the columns of A, or else the first of x0, the bounds
and the truth that has labels. x is plain numbers, so a unit is either cancelled or refused.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.api.arguments import Statement
from adjfree.core.errors import InputError
from adjfree.operators.annotated import Annotated
from adjfree.operators.bare import like_x, refuse_several_columns
from adjfree.operators.convert import is_matrix
from adjfree.operators.matching import aligned, in_unit, read


def plain(given: Statement) -> Statement:
    """The same problem in bare arrays, except that b may be masked. It gains its `layout`."""
    A, b = given.A, given.b
    data = read("b", b.toarray() if sparse.issparse(b) else b)
    start, solution = read("x0", given.x0), read("truth", given.truth)
    sides = _sides(given.bounds)
    like = [start, *sides, solution]
    x = next((each for each in like if each.axes), Annotated("x", None))
    if is_matrix(A):
        matrix = _matrix(read("A", A), data)
        A = in_unit(matrix, data.unit, "b")
        if matrix.axes:
            x = Annotated("the columns of A", None, matrix.axes[1:])
    x = replace(x, unit=None)
    return replace(
        given,
        A=A,
        b=data.values,
        x0=_of_x(start, x),
        weights=plain_weights(read("weights", given.weights), data),
        background=like_b(read("background", given.background), data),
        bounds=tuple(_of_x(side, x) for side in sides) or given.bounds,
        penalty=_penalty(read("penalty", given.penalty), x),
        points=_points(read("points", given.points), x),
        truth=_of_x(solution, x),
        guide=_returning_x("guide", given.guide, x),
        adjoint=_returning_x("adjoint", given.adjoint, x),
        layout=(data, x),
    )


def _matrix(matrix: Annotated, b: Annotated) -> Annotated:
    """With its rows in the order of b."""
    shape: tuple[int, ...] = getattr(matrix.values, "shape", ())
    if len(shape) != 2:
        return matrix
    refuse_several_columns(shape[0], b)
    if not matrix.axes or not b.axes:
        return matrix
    long_axes = [axis for axis, size in zip(b.axes, b.values.shape, strict=True) if size > 1]
    if len(long_axes) > 1:
        raise InputError(
            f"the rows of A have labels, but b has the shape {b.values.shape}; stack b to one axis"
        )
    rows = (long_axes or b.axes)[0]
    turned = rows.name is not None and rows.name == matrix.axes[1].name
    return aligned(matrix, (rows, matrix.axes[0 if turned else 1]), "b")


def _sides(bounds: Any) -> tuple[Annotated, ...]:
    """The two bounds; none if there is no such pair, which the check of the bounds will say."""
    whole = None if isinstance(bounds, list | tuple) else read("bounds", bounds)
    if whole is not None and not whole.is_bare:
        raise InputError("bounds with labels, a mask or a unit must be a pair (low, high)")
    if whole is not None or len(bounds) != 2:
        return ()
    return read("the lower bound", bounds[0]), read("the upper bound", bounds[1])


def like_x0(name: str, value: Any, given: Statement) -> Any:
    """A further argument in the order of x, for a statement that is `plain` already."""
    return _of_x(read(name, value), given.layout[1])


def _of_x(item: Annotated, x: Annotated) -> Any:
    return in_unit(aligned(item, x.axes, x.name), None, "x")


def like_b(item: Annotated, b: Annotated) -> Any:
    """Plain numbers are taken to be in the unit of b."""
    return in_unit(aligned(item, b.axes, "b"), None if item.unit is None else b.unit, "b")


def plain_weights(weights: Annotated, b: Annotated) -> Any:
    """Plain weights suit any unit of b. One that is masked is 0, as 1/σ is where σ is missing."""
    unit = None if weights.unit is None or b.unit is None else b.unit**-1
    values = in_unit(aligned(weights, b.axes, "b"), unit, "1/b")
    return values.filled(0) if np.ma.isMaskedArray(values) else values


def _penalty(penalty: Annotated, x: Annotated) -> Any:
    if len(penalty.axes) != 2 or len(x.axes) != 1:
        return _of_x(penalty, Annotated("x", None))
    (columns,) = x.axes
    turned = columns.name is not None and columns.name == penalty.axes[0].name
    return _of_x(penalty, replace(x, axes=(penalty.axes[1 if turned else 0], columns)))


def _points(points: Annotated, x: Annotated) -> Any:
    """With their rows in the order of x. Only ratios of distances count, so any unit will do."""
    if points.axes and len(x.axes) == 1:
        turned = x.axes[0].name is not None and x.axes[0].name == points.axes[-1].name
        others = points.axes[:-1] if turned else points.axes[1:]
        points = aligned(points, (*x.axes, *others), x.name)
    return points.values


def _returning_x(who: str, function: Any, x: Annotated) -> Any:
    if not callable(function):
        return function
    return lambda y: like_x(who, function(y), x)
