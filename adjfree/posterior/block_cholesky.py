"""Cholesky's factor of a block tridiagonal matrix, and the diagonal of its inverse.

In a suitable order, the normal equations of a stencil or a mesh are block tridiagonal. A dense
matrix is the case of one block.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from adjfree.linalg.arrays import Array

_LEAST_BLOCK = 64  # in smaller blocks, Python takes longer than the arithmetic
_NULL_PIVOT = 100  # times d·eps, the rounding of a pivot whose null vector spreads over d entries
_FLOPS_PER_BLOCK = 7  # times its size cubed, for the part below it and its share of the inverse
_WORK_BLOCKS = 4  # held beside the factor


class Blocks(NamedTuple):
    """An order of the unknowns, and the places in it at which the blocks begin and end."""

    order: Array
    edges: list[int]

    @classmethod
    def single(cls, d: int) -> "Blocks":
        return cls(np.arange(d), [0, d])

    @classmethod
    def of_rows(cls, rows: Any) -> "Blocks":
        """For the Gram matrix of these sparse rows, which is not formed."""
        count, d = rows.shape
        pattern = sparse.csr_array(rows, dtype=bool)
        graph = sparse.block_array([[None, pattern.T], [pattern, None]], format="csr")
        nodes = reverse_cuthill_mckee(graph, symmetric_mode=True) if count else np.arange(d)
        choices = [cls(each, _edges(pattern, each)) for each in (np.arange(d), nodes[nodes < d])]
        return min([cls.single(d), *choices], key=lambda blocks: blocks.flops)

    @property
    def slices(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise(self.edges)]

    @property
    def flops(self) -> float:
        cubes = np.diff(self.edges).astype(float) ** 3
        return float(cubes.sum() + _FLOPS_PER_BLOCK * cubes[1:].sum())

    @property
    def entries(self) -> float:
        """Of the factor."""
        sizes = np.diff(self.edges).astype(float)
        return float(sizes @ sizes + sizes[1:] @ sizes[:-1])

    @property
    def nbytes(self) -> float:
        return 8 * (self.entries + _WORK_BLOCKS * float(np.diff(self.edges).max()) ** 2)

    def reader(self, matrix: Any) -> Callable[[slice, slice], Array]:
        """A function that gives the blocks of a matrix as dense copies."""
        if not sparse.issparse(matrix):
            return lambda rows, columns: matrix[np.ix_(self.order[rows], self.order[columns])]
        ordered = sparse.csr_array(matrix)[self.order][:, self.order]
        return lambda rows, columns: ordered[rows, columns].toarray()


class BlockCholesky:
    """Of a positive semidefinite matrix, whose diagonal has about the roots `scales`.

    Where a pivot vanishes, the diagonal is raised: that unknown is `pinned`. The inverse is then a
    generalised one, and its columns for the pinned unknowns span the null space.
    """

    def __init__(self, matrix: Any, blocks: Blocks, scales: Array) -> None:
        self._blocks, self._scales = blocks, scales[blocks.order]
        self._diagonal: list[Array] = []
        self._below: list[Array] = []
        self.pinned: list[int] = []
        read, previous = self._equilibrated(matrix), None
        for here in blocks.slices:
            block = read(here, here)
            if previous is not None:
                below = linalg.solve_triangular(
                    self._diagonal[-1], read(previous, here), lower=True, check_finite=False
                ).T
                block -= below @ below.T
                self._below.append(below)
            self._diagonal.append(self._factorised(block, here))
            previous = here

    def solve(self, right: Array) -> Array:
        """For a vector, or for columns."""
        order, slices = self._blocks.order, self._blocks.slices
        work = right.reshape(len(right), -1)[order] / self._scales[:, None]
        for index, here in enumerate(slices):
            if index:
                work[here] -= self._below[index - 1] @ work[slices[index - 1]]
            work[here] = lapack.dtrtrs(self._diagonal[index], work[here], lower=True)[0]
        for index, here in reversed(list(enumerate(slices))):
            if index < len(self._below):
                work[here] -= self._below[index].T @ work[slices[index + 1]]
            work[here] = lapack.dtrtrs(self._diagonal[index], work[here], lower=True, trans=1)[0]
        solution = np.empty_like(work)
        solution[order] = work / self._scales[:, None]
        return solution.reshape(right.shape)

    def inverse_diagonal(self) -> Array:
        parts = [block.diagonal().copy() for block, _ in self._inverse_blocks()]
        diagonal = np.empty(len(self._scales))
        diagonal[self._blocks.order] = np.concatenate(parts[::-1]) / self._scales**2
        return diagonal

    def trace_with_inverse(self, matrix: Any) -> float:
        """Of the inverse times a symmetric matrix that has the same blocks."""
        read, trace, later = self._equilibrated(matrix), 0.0, slice(0)
        slices = reversed(self._blocks.slices)
        for here, (block, below) in zip(slices, self._inverse_blocks(), strict=True):
            trace += np.sum(block * read(here, here))
            if below is not None:
                trace += 2 * np.sum(below * read(later, here))
            later = here
        return float(trace)

    def _inverse_blocks(self) -> Iterator[tuple[Array, Array | None]]:
        """From the last, the diagonal blocks of the inverse and those below (Takahashi, 1973)."""
        later = None
        for index, triangle in reversed(list(enumerate(self._diagonal))):
            block, below = lapack.dpotri(triangle, lower=True)[0], None
            block += np.tril(block, -1).T
            if later is not None:
                gain = blas.dtrsm(1.0, triangle, self._below[index], side=1, lower=True)
                below = -later @ gain
                block -= gain.T @ below
            yield block, below
            later = block

    def _equilibrated(self, matrix: Any) -> Callable[[slice, slice], Array]:
        read, scales = self._blocks.reader(matrix), self._scales

        def equilibrated(rows: slice, columns: slice) -> Array:
            block = read(rows, columns)
            block /= scales[rows, None]
            block /= scales[columns]
            return block

        return equilibrated

    def _factorised(self, block: Array, place: slice) -> Array:
        least = _NULL_PIVOT * len(self._scales) * np.finfo(float).eps
        triangle, failed = lapack.dpotrf(block, lower=True)
        if failed or triangle.diagonal().min() ** 2 <= least:
            _, pivots, rank, _ = lapack.dpstrf(block, tol=least, lower=True)
            pins = pivots[rank if block.diagonal().max() > least else 0 :] - 1
            block[pins, pins] += 1
            self.pinned += self._blocks.order[place][pins].tolist()
            triangle = linalg.cholesky(block, lower=True, overwrite_a=True, check_finite=False)
        return np.asarray(triangle)


def _edges(pattern: sparse.csr_array, order: Array) -> list[int]:
    """Each block ends where the rows that begin in the blocks before it end."""
    d = len(order)
    places = np.argsort(order)[pattern.indices]
    starts = pattern.indptr[:-1][np.diff(pattern.indptr) > 0]
    reach = np.zeros(d, int)
    if len(starts):
        firsts, lasts = np.minimum.reduceat(places, starts), np.maximum.reduceat(places, starts)
        np.maximum.at(reach, firsts, lasts + 1)
    reach = np.maximum.accumulate(reach)
    edges = [0, min(_LEAST_BLOCK, d)]
    while (end := edges[-1]) < d:
        edges.append(min(max(int(reach[end - 1]), end + _LEAST_BLOCK), d))
    return edges
