"""Reading a known pattern by a colouring: columns that share no row share an evaluation.

Stencils and windows on a grid have colourings of the form (c · index) mod p with few more colours
p than a row has entries. Each entry is then an output itself, and so is as precise as can be.
"""

import itertools

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array
from adjfree.structures.entries import SLAB, slabs


def lattice_colouring(pattern: sparse.csr_array, grid: tuple[int, ...], most: int) -> Array | None:
    """The colour of each column, or None if no such colouring has at most `most` colours."""
    lengths = np.diff(pattern.indptr)
    for count in range(max(int(lengths.max()), 1), most + 1):
        if count ** (len(grid) - 1) > SLAB:  # too many to try
            break
        # Any coefficient that is prime to the count can be made 1 by renaming the colours.
        candidates = np.array(list(itertools.product(*[range(count)] * (len(grid) - 1), [1])))
        row: int | None = int(lengths.argmax())
        while row is not None:
            columns = pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]
            seen = np.sort(candidates @ np.array(np.unravel_index(columns, grid)) % count)
            candidates = candidates[np.diff(seen).all(axis=1)]
            if not len(candidates):
                break
            steps = (c * np.arange(size) for c, size in zip(candidates[0], grid, strict=True))
            colours = np.ravel(sum(np.ix_(*steps))) % count
            row = _row_with_a_repeat(pattern, colours, count)
        else:
            return colours.astype(np.min_scalar_type(count))
    return None


def read_by_colours(box: BlackBox, pattern: sparse.csr_array, colours: Array) -> Array:
    """The values of the entries, in the order of the pattern."""
    present, of_entries = np.unique(colours), colours[pattern.indices]
    rows = np.repeat(np.arange(box.m, dtype=pattern.indptr.dtype), np.diff(pattern.indptr))
    values = np.empty(pattern.nnz, box.image_type)
    probes = ((colours == colour).astype(box.dtype) for colour in present)
    for colour, image in zip(present, box.images(probes), strict=True):
        entries = np.flatnonzero(of_entries == colour)
        values[entries] = image[rows[entries]]
    return values


def _row_with_a_repeat(pattern: sparse.csr_array, colours: Array, count: int) -> int | None:
    for rows in slabs(pattern.shape[0], count):
        ends = pattern.indptr[rows.start : rows.stop + 1]
        cells = np.repeat(np.arange(len(ends) - 1) * count, np.diff(ends))
        tally = np.bincount(cells + colours[pattern.indices[ends[0] : ends[-1]]], minlength=1)
        if tally.max() > 1:
            return int(rows.start + tally.argmax() // count)
    return None
