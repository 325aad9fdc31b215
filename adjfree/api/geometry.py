"""From the user's `points` and `channel_axis` to a Geometry."""

import math
import numbers
from dataclasses import replace

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry
from adjfree.core.packing import Packing
from adjfree.linalg.arrays import Array

_MOST_COORDINATES = 3


def checked_geometry(
    x_shape: tuple[int, ...],
    channel_axis: object = None,
    points: object = None,
    packing: Packing | None = None,
) -> Geometry:
    """`packing` is that of an x0 that is a dict."""
    if packing is not None:
        parts = _of_parts(packing, channel_axis, points)
        whole = parts[0] if len(parts) == 1 else Geometry(x_shape, parts=parts)
        return replace(whole, packing=packing)
    grid = Geometry(x_shape, _channel_axis(channel_axis, x_shape))
    if points is None:
        return grid
    table = _one_for_each_place(checks.finite_array("points", points), grid)
    if len(table) == 1:
        return grid  # a single place has no neighbours
    if (table == table[0]).all():
        raise InputError("the points all lie at one place, so they tell no neighbours")
    return replace(grid, points=table)


def _of_parts(packing: Packing, channel_axis: object, points: object) -> tuple[Geometry, ...]:
    """`channel_axis` is for the arrays with the most axes, and `points` for those that it fits."""
    most_axes = max(map(len, packing.shapes))
    parts, faults = [], []
    for key, shape, stored in zip(packing.keys, packing.shapes, packing.stored_shapes, strict=True):
        axis = channel_axis if len(shape) == most_axes else None
        part = checked_geometry(stored or (1,), axis)
        if key in packing.paired:
            if axis is not None:
                raise InputError(f"channel_axis cannot apply to {key!r}, complex beside real parts")
            part = Geometry(stored, len(shape))  # the real and the imaginary part are channels
        try:
            parts.append(checked_geometry(part.shape, part.channel_axis, points) if shape else part)
        except InputError as error:
            parts.append(part)
            faults.append(f"; for {key!r}, {error}")
    if points is not None and all(part.points is None for part in parts):
        raise InputError(f"points fits no array of x0{''.join(faults)}")
    return tuple(parts)


def _one_for_each_place(points: Array, grid: Geometry) -> Array:
    """A copy with one row of coordinates for each entry of a channel."""
    if points.dtype.kind == "c":
        raise InputError("points must be real; give the two parts as two columns")
    for shape in (grid.spatial_shape, grid.shape):
        if points.shape in (shape, (math.prod(shape),)):
            table = points.reshape(-1, 1)
        elif points.shape[:-1] in (shape, (math.prod(shape),)):
            table = points.reshape(-1, points.shape[-1])
        else:
            continue
        if table.shape[1] <= _MOST_COORDINATES:
            table = np.array(table, float, order="C")
            return table if shape == grid.spatial_shape else _of_one_channel(table, grid)
    count = math.prod(grid.spatial_shape)
    advice = ""
    if points.ndim > 1 and len(points) <= _MOST_COORDINATES and points[0].size == count:
        advice = "; pass its transpose, np.moveaxis(points, 0, -1)"
    elif grid.channel_axis is None and points.ndim and len(points) in set(grid.shape) - {count}:
        advice = "; if x has several values at each point, name that axis with channel_axis="
    raise InputError(
        f"points has the shape {points.shape}, but x has the shape {grid.shape}, which takes "
        f"{count} rows of 1 to {_MOST_COORDINATES} coordinates{advice}"
    )


def _of_one_channel(table: Array, grid: Geometry) -> Array:
    """From one row for each unknown."""
    by_channel = table[grid.channels]
    if not (by_channel == by_channel[0]).all():
        raise InputError("with channel_axis=, every channel must have the same points")
    return np.asarray(by_channel[0])


def _channel_axis(axis: object, x_shape: tuple[int, ...]) -> int | None:
    if axis is None:
        return None
    if not isinstance(axis, numbers.Integral) or isinstance(axis, bool):
        raise InputError(f"channel_axis must be the number of an axis of x, or None, not {axis!r}")
    if not -len(x_shape) <= int(axis) < len(x_shape):
        raise InputError(f"channel_axis is {axis}, but x has the shape {x_shape}")
    if len(x_shape) == 1:
        raise InputError(
            f"channel_axis names the only axis of x, whose shape is {x_shape}; "
            "give an x_shape with an axis for the channels"
        )
    return int(axis) % len(x_shape)
