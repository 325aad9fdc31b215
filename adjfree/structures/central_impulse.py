"""The image of an impulse near the middle of x, which the tests of transforms share."""

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array
from adjfree.structures.thinning import survey_rows

_MIDDLE = 0.5161  # of each axis; at exactly a half, many cosines and symmetric gains vanish
_FULL = 1 / 16  # of the columns; a row of a transform may leave out other channels, or a mask


def has_full_rows(box: BlackBox) -> bool:
    """Whether the outputs see much of x. Other tests have paid for the answer."""
    return survey_rows(box).entries >= _FULL * box.d


def central_point(grid: tuple[int, ...]) -> int:
    """Its index in a flat x."""
    return int(np.ravel_multi_index([int(_MIDDLE * (size - 1)) for size in grid], grid))


def central_image(box: BlackBox, grid: tuple[int, ...]) -> Array:
    key = f"impulse at {central_point(grid)}"
    if key not in box.notes:
        box.notes[key] = impulse_image(box, central_point(grid))
    return np.asarray(box.notes[key])


def impulse_image(box: BlackBox, *places: int) -> Array:
    """The image of the vector that is 1 at these places, and 0 elsewhere."""
    vector = np.zeros((1, box.d), box.dtype)
    vector[0, list(places)] = 1
    return np.asarray(box.evaluate(vector)[0])
