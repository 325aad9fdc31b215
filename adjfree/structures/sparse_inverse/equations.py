"""The rows of S y = T x that have been found."""

import math

import numpy as np
from scipy import sparse

from adjfree.linalg.arrays import Array, norm
from adjfree.structures.sparse_inverse.pairs import NONE, Pairs
from adjfree.structures.sparse_inverse.regression import Regressions


class Equations:
    """One for each node, as a row of the matrix [S, −T] over the variables of `Pairs`.

    `are_exact` says that typical ones hold up to the rounding of the evaluations.
    """

    def __init__(self, d: int) -> None:
        self.is_known, self.are_exact = np.zeros(d, bool), True
        self._rows = sparse.csr_array((d, 2 * d))

    @property
    def unknown(self) -> Array:
        return np.flatnonzero(~self.is_known)

    def add(self, pairs: Pairs, fits: Regressions) -> None:
        """Each fit becomes the equation of its target's node."""
        d, targets = len(self.is_known), fits.targets
        variables = np.column_stack([targets, fits.terms])
        factors = np.column_stack([-np.ones(len(targets)), fits.coefficients])
        is_present = variables != NONE
        nodes = np.broadcast_to(targets[:, None] % d, variables.shape)[is_present]
        variables = variables[is_present]
        entries = factors[is_present] / np.where(pairs.sizes > 0, pairs.sizes, 1)[variables]
        self._rows = self._rows + sparse.csr_array((entries, (nodes, variables)), self._rows.shape)
        self.is_known[targets % d] = True

    def neighbours(self, nodes: Array, is_open: Array) -> Array:
        """For each of these nodes, a row of likely neighbours.

        First come the nodes whose equations hold it, and then the open nodes that those hold too.
        """
        d = len(self.is_known)
        holds = self._rows.astype(bool)
        holds = holds[:, :d] + holds[:, d:]
        first = sparse.csr_array(holds[:, nodes].T)
        second = sparse.csr_array((first.astype(int) @ holds).multiply(is_open))
        second.eliminate_zeros()
        owners = np.repeat(np.arange(len(nodes)), np.diff(second.indptr))
        ranked = second.indices[np.lexsort((-second.data, owners))]
        return np.hstack([as_rows(first.indices, first.indptr), as_rows(ranked, second.indptr)])

    def other_sources(self) -> Array:
        """The norm of each row of T without its diagonal, relative to that."""
        mass = abs(self._rows[:, len(self.is_known) :])
        ratios = np.sqrt(mass.power(2).sum(axis=1)) / np.maximum(
            mass.diagonal(), np.finfo(float).tiny
        )
        return np.asarray(np.sqrt(np.maximum(ratios**2 - 1, 0)))

    def cancellation(self, pairs: Pairs) -> float:
        """How much larger the terms of S y are than T x, for random x, in a typical equation."""
        d = len(self.is_known)
        terms = abs(self._rows.multiply(pairs.sizes[:-1])).tocsr()
        fields, sources = terms[:, :d].sum(axis=1), terms[:, d:].sum(axis=1)
        ratios = fields[sources > 0] / sources[sources > 0]
        return norm(ratios) / math.sqrt(len(ratios) or 1)

    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """S and T, with the largest entry of each row of S at 1."""
        d = len(self.is_known)
        left, right = self._rows[:, :d], -self._rows[:, d:]
        largest = abs(left).max(axis=1).toarray().ravel()
        scales = sparse.diags_array(1 / np.where(largest > 0, largest, 1))
        return sparse.csr_array(scales @ left), sparse.csr_array(scales @ right)


def as_rows(indices: Array, ends: Array) -> Array:
    """The lists of a compressed sparse matrix as the rows of an array, filled up with NONE."""
    counts = np.diff(ends)
    rows = np.full((len(counts), counts.max(initial=0)), NONE)
    rows[np.arange(rows.shape[1]) < counts[:, None]] = indices
    return rows
