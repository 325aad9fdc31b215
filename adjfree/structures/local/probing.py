"""The entries within known windows, from one probing vector for each colour."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array
from adjfree.structures.entries import index_type, slabs, vector_bytes
from adjfree.structures.local.windows import Windows, cyclic_colours
from adjfree.structures.thinning import survey_rows


def colour_count(windows: list[Windows]) -> int:
    return math.prod(map(_count, windows))


def read_windows(box: BlackBox, windows: list[Windows]) -> sparse.csr_array:
    """The outputs are turned into the model in their own place, so the peak is little above it."""
    count, colours = colour_count(windows), [_colours(each) for each in windows]
    room = box.memory - vector_bytes(box) - count * box.m * box.image_type.itemsize
    if room < 0:
        raise MemoryError
    values = np.empty(box.m * count, box.image_type)
    table, sizes = values.reshape(box.m, count), np.zeros_like(box.sample[1].real)
    for colour, image in enumerate(box.images(_probing_vectors(box, colours))):
        table[:, colour] = image
        np.maximum(sizes, np.abs(image), out=sizes)
    rows, parts = survey_rows(box), list(slabs(box.m, count))
    if rows.shares_rounding:
        rounding = rows.rounding(sizes)[:, None]
        for part in parts:
            table[part] *= np.abs(table[part]) > rounding[part]

    most = sum(int(np.count_nonzero(table[part])) for part in parts)
    index = index_type(max(most, box.d))
    if most * index.itemsize > room:
        raise MemoryError
    indices, ends = np.empty(most, index), np.zeros(box.m + 1, index)
    for part in parts:
        box.pause()
        columns, point_colours = _window_points(windows, colours, part)
        cells = point_colours + count * np.arange(point_colours.shape[1])
        entries = table[part].reshape(-1).take(cells).T
        is_entry = entries != 0
        ends[part.start + 1 : part.stop + 1] = ends[part.start] + is_entry.sum(axis=1).cumsum()
        slot = slice(ends[part.start], ends[part.stop])
        values[slot], indices[slot] = entries[is_entry], columns.T[is_entry]
    del table
    for array in (values, indices):
        array.resize(int(ends[-1]), refcheck=False)
    matrix = sparse.csr_array((values, indices, ends), shape=(box.m, box.d))
    matrix.sort_indices()  # a window that wraps is out of order
    return matrix


def _count(windows: Windows) -> int:
    """Round the end, a width that does not divide the length takes further colours."""
    length, width = windows.length, windows.width
    return -(-length // (length // width)) if windows.wraps else width


def _colours(windows: Windows) -> Array:
    """For each point along the axis; no window holds a colour twice."""
    if windows.wraps:
        return cyclic_colours(windows.length, windows.width)[1]
    return np.arange(windows.length) % windows.width


def _probing_vectors(box: BlackBox, colours: list[Array]) -> Iterator[Array]:
    classes = [
        [np.flatnonzero(each == colour) for colour in range(each.max() + 1)] for each in colours
    ]
    for points in itertools.product(*classes):
        vector = np.zeros(box.x_shape, box.dtype)
        vector[np.ix_(*points)] = 1
        yield vector


def _window_points(
    windows: list[Windows], colours: list[Array], rows: slice
) -> tuple[Array, Array]:
    """The column and the colour of each point of the window (first axis) of each row (second)."""
    count = rows.stop - rows.start
    columns = combined = np.zeros((1, count), np.intp)
    for each, colour in zip(windows, colours, strict=True):
        points = each.starts[rows] + np.arange(each.width)[:, None]
        if each.wraps:
            points[points >= each.length] -= each.length
        shades = colour.take(points)
        columns = (columns[:, None] * each.length + points).reshape(-1, count)
        combined = (combined[:, None] * _count(each) + shades).reshape(-1, count)
    return columns, combined
