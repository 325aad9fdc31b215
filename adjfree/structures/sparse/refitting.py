"""New entries on a known sparsity pattern, in about as many evaluations as a row has entries."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox, Fit, Parameters
from adjfree.structures.entries import HeldAsEntries, entry_bytes, pack, unpack, vector_bytes
from adjfree.structures.sparse.lattice_colouring import lattice_colouring, read_by_colours
from adjfree.structures.sparse.peeling import mending_forecast, peel
from adjfree.structures.sparse.random_probing import SPARE_VECTORS, read_by_regression


class HeldAsPattern(HeldAsEntries):
    """A structure whose matrix is refitted on its nonzero entries."""

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        return refit_entries(box, unpack(parameters))


def refit_entries(box: BlackBox, earlier: Any) -> Iterator[Fit]:
    """A model with the pattern of the matrix `earlier`, then ones with the entries that it lacks.

    There is none if that would take half a pass: a pass is hardly dearer, and it cannot fail.
    """
    is_sparse = sparse.issparse(earlier)
    if not is_sparse and 2 * np.count_nonzero(earlier, axis=1).max() > box.d:
        return
    pattern = sparse.csr_array(earlier)
    vectors = int(np.diff(pattern.indptr).max()) + SPARE_VECTORS
    if 2 * vectors > box.d:
        return
    room = box.memory - vector_bytes(box) - 2 * pattern.nnz * entry_bytes(box)
    if room < 0:
        raise MemoryError
    if (colours := lattice_colouring(pattern, box.x_shape, vectors)) is not None:
        values = read_by_colours(box, pattern, colours)
    elif vectors * (box.d + box.m) * box.image_type.itemsize <= room:
        values = read_by_regression(box, pattern)
    else:
        raise MemoryError
    # An entry that is zero now stays in the pattern, because it may come back.
    matrix = sparse.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)
    yield Fit(pack(matrix), mending_forecast(box))
    yield from peel(box, matrix)
