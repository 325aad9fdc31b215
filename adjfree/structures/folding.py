"""The axes that flat vectors hide, as those of a SciPy `LinearOperator` do."""

import math

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array
from adjfree.structures.kronecker import divisors
from adjfree.structures.views import View

_INSIDE = 0.5371  # of the way through x: near the middle, but at the start of no likely row
_BLANK = 0.25  # the least share of a row that the kernel must leave blank for rows to show
_OUT_OF_PROPORTION = 0.1  # of a side, as a crop of the same margin all round may leave it
_BY_CHANCE = 1e-6  # that a random mask, and not the kernel, has left those entries blank


def folded(box: BlackBox) -> BlackBox:
    """The box in the shapes that make the image of an impulse a compact patch."""
    if len(box.x_shape) > 1:
        return box
    if "shapes" not in box.notes:
        box.notes["shapes"] = _shapes(box)
    return View(box, *box.notes["shapes"])


def in_proportion(size: int, like: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of this size whose sides are in about the proportions of `like`; else flat."""
    shape, rest = [], size
    for at, side in enumerate(like):
        wanted = side * (rest / math.prod(like[at:])) ** (1 / (len(like) - at))
        shape.append(min([1, *divisors(rest), rest], key=lambda each: abs(each - wanted)))
        if abs(shape[-1] - wanted) > _OUT_OF_PROPORTION * wanted:
            return (size,)
        rest //= shape[-1]
    return tuple(shape)


def _shapes(box: BlackBox) -> tuple[tuple[int, ...], tuple[int, ...]]:
    b_shape = box.b_shape
    if len(b_shape) == 1:
        impulse = np.zeros(box.d, box.dtype)
        impulse[int(_INSIDE * box.d)] = 1
        sizes = np.abs(box.evaluate(impulse[None])[0])
        places = np.flatnonzero(sizes > box.tolerance * sizes.max())
        b_shape = _shape_around(places, box.m, masked=float(np.mean(box.sample[1] == 0)))
    if box.m == box.d:
        return b_shape, b_shape
    if len(box.b_shape) == 1 and len(b_shape) == 2 and (widths := divisors(box.d)):
        width = min(widths, key=lambda each: abs(each - b_shape[1] * math.sqrt(box.d / box.m)))
        return (box.d // width, width), b_shape
    return box.x_shape, box.b_shape


def _shape_around(places: Array, size: int, masked: float) -> tuple[int, ...]:
    """The shape in which these sorted places lie in adjacent rows and in the fewest columns."""
    if len(places) < 2 or places[-1] - places[0] < len(places) / (1 - _BLANK) - 1:
        return (size,)
    patches = []
    for width in divisors(size):
        columns = np.unique(places % width)
        gaps = np.diff(columns, append=columns[0] + width)
        start, blank = columns[gaps.argmax()] + gaps.max(), gaps.max() - 1
        rows = np.unique((places - start) % size // width)
        is_adjacent = np.count_nonzero(np.diff(rows) > 1) <= (rows[0] == 0)  # it may wrap around
        is_clear = blank >= _BLANK * width and masked ** (blank * (len(rows) - 1)) < _BY_CHANCE
        if is_adjacent and is_clear:
            patches.append((len(rows) * (width - blank), width, start))
    if not patches:
        return (size,)
    _, width, start = min(patches)
    return size // width, *_shape_around(np.unique((places - start) % width), width, 0.0)
