"""Many small regressions at once, each between the values at a few nodes."""

from dataclasses import dataclass

import numpy as np

from adjfree.linalg.arrays import Array
from adjfree.structures.entries import slabs
from adjfree.structures.sparse_inverse.pairs import NONE, Pairs

_REWEIGHTINGS = 6  # each squares a needless coefficient, which may begin at a half
_FLOOR = 0.75  # a coefficient counts as at least the bound to this power, which limits its ridge


@dataclass(frozen=True, eq=False)
class Regressions:
    """Each of the `targets` as a combination of its row of `terms`. Both are variables of `Pairs`.

    `misfits` estimates the relative error of each combination on a new pair.
    """

    targets: Array
    terms: Array
    coefficients: Array
    misfits: Array

    def __getitem__(self, chosen: Array) -> "Regressions":
        return Regressions(*(array[chosen] for array in vars(self).values()))

    @property
    def backward_errors(self) -> Array:
        """The misfits, relative to all that cancels in them."""
        return np.asarray(self.misfits / np.hypot(1, np.linalg.norm(self.coefficients, axis=1)))

    def without_terms_below(self, shares: Array, d: int) -> "Regressions":
        """Without those whose coefficient is under this share of its peak. Nothing is refitted."""
        is_kept = np.abs(self.coefficients) > shares[:, None] * self.peaks(d)
        order = _front(is_kept)
        terms, coefficients = (
            np.take_along_axis(np.where(is_kept, array, absent), order, axis=1)
            for array, absent in ((self.terms, NONE), (self.coefficients, 0))
        )
        return Regressions(self.targets, terms, coefficients, self.misfits)

    def peaks(self, d: int) -> Array:
        """For each term, the largest coefficient among fields or among sources, whichever it is."""
        sizes, peaks = np.abs(self.coefficients), np.ones(self.terms.shape)
        for is_source in (False, True):
            is_kind = (self.terms >= d) == is_source
            largest = np.max(sizes, axis=1, where=is_kind, initial=0.0)
            largest = np.maximum(largest, (self.targets >= d) == is_source)
            np.copyto(peaks, largest[:, None], where=is_kind & (largest[:, None] > 0))
        return peaks


def regress(pairs: Pairs, targets: Array, terms: Array, ridges: Array | None = None) -> Regressions:
    """Minimise ‖residual‖² + ‖ridges · coefficients‖², which is unique where terms are dependent.

    By default the ridges are as large as the rounding.
    """
    ridges = np.broadcast_to(pairs.rounding if ridges is None else ridges, terms.shape)
    width, own = terms.shape[1], np.arange(terms.shape[1])
    coefficients, misfits = np.zeros(terms.shape, pairs.values.dtype), np.zeros(len(terms))
    for part in slabs(len(terms), (pairs.count + width) * (width + 1)):
        pairs.pause()
        columns = pairs.values[np.column_stack([terms[part], targets[part]])]
        damping = np.zeros((len(columns), width + 1, width))
        damping[:, own, own] = ridges[part]
        damped = np.concatenate([columns, damping], axis=2).mT
        triangles = np.asarray(np.linalg.qr(damped, mode="r"))
        solutions = np.linalg.solve(triangles[:, :-1, :-1], triangles[:, :-1, -1:])
        residuals = columns[:, -1] - (solutions.mT @ columns[:, :-1])[:, 0]
        coefficients[part], misfits[part] = solutions[..., 0], np.linalg.norm(residuals, axis=1)
    spare = pairs.count - np.count_nonzero(terms != NONE, axis=1)
    return Regressions(targets, terms, coefficients, misfits * np.sqrt(pairs.count / spare))


def sparsest(pairs: Pairs, fits: Regressions, bounds: Array) -> Regressions:
    """The same fits without the terms that matter less than `bounds`.

    Terms are dependent where they hold a neighbour's whole equation, some of which a fit then
    includes. Ridges that grow as their coefficients shrink drive it out again (Gorodnitsky and
    Rao's FOCUSS).
    """
    limits = bounds[:, None]
    for _ in range(_REWEIGHTINGS):
        sizes = np.abs(fits.coefficients) + limits**_FLOOR * fits.peaks(pairs.d)
        fits = regress(pairs, fits.targets, fits.terms, limits / sizes)
        fits = fits.without_terms_below(bounds, pairs.d)
    return regress(pairs, fits.targets, fits.terms)


def packed(terms: Array, most: int | None = None) -> Array:
    """The first `most` terms of each row, moved to its front."""
    return np.take_along_axis(terms, _front(terms != NONE)[:, :most], axis=1)


def _front(is_kept: Array) -> Array:
    """The places of the kept entries of each row, and of others to fill up the short rows."""
    width = np.count_nonzero(is_kept, axis=1).max(initial=0)
    return np.argsort(~is_kept, axis=1, kind="stable")[:, :width]
