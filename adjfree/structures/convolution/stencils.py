"""A kernel of a few taps as a sparse matrix, which is quicker than FFTs and can be factorised."""

import math

import numpy as np
from scipy import sparse

from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.tiling import selection
from adjfree.structures.entries import index_type

_MOST_TAPS = 9  # in a row, as of 3×3; beyond that the matrix is many times the size of x and b
_COPIES = 3  # of the entries, while they are gathered, merged and put in the order of b


def as_matrix(model: Filter, memory: int) -> sparse.csr_array | None:
    """None if the kernel has too many taps, or the matrix cannot be built in `memory`."""
    layout, kernel = model.layout, model.kernel
    cells, d = math.prod(layout.grid_shape[1:]), model.shape[1]
    size = int(np.count_nonzero(kernel)) * cells
    index = index_type(max(size, d))
    is_short = max(map(np.count_nonzero, kernel)) <= _MOST_TAPS
    if not is_short or _COPIES * size * (kernel.itemsize + index.itemsize) > memory:
        return None
    # The last index along each axis, where the source −1 leads, stands for the zeros outside.
    columns = layout.channels_last(np.arange(d, dtype=index))
    columns = np.pad(columns, [(0, 1)] * len(layout.axes) + [(0, 0)], constant_values=-1)
    channels = []
    for taps in kernel:
        rows = sparse.csr_array((cells, d), dtype=taps.dtype)
        for channel, *tap in np.argwhere(taps).tolist():
            sources = (
                axis.sources(axis.start + step + axis.stride * np.arange(axis.samples))
                for axis, step in zip(layout.axes, tap, strict=True)
            )
            seen = columns[..., channel][np.ix_(*sources)].ravel()
            rows += taps[channel, *tap] * selection(seen, d, kernel.dtype)
        channels.append(rows)
    matrix = sparse.vstack(channels, format="csr")
    if layout.picks is not None:
        matrix = selection(layout.picks, matrix.shape[0], kernel.dtype) @ matrix
    matrix.sort_indices()
    return matrix
