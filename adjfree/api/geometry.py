"""From the user's `channel_axis` to a Geometry."""

import numbers

from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry


def checked_geometry(x_shape: tuple[int, ...], channel_axis: object = None) -> Geometry:
    return Geometry(x_shape, _channel_axis(channel_axis, x_shape))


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
