"""The search for each node's equation among the values at the nodes around it.

The source at a node is regressed on the field around it. With a consistent mass matrix, the sources
around it are further terms. Each term takes one more pair, so a node whose stencil is not among its
nearest few is helped by the others: a mesh's stencils are mutual, so the equations that are known
name some of its neighbours, and rule out their own nodes for the rest.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, row_norms
from adjfree.structures.sparse_inverse.domain import Domain
from adjfree.structures.sparse_inverse.equations import Equations
from adjfree.structures.sparse_inverse.ownership import OF_MASS, is_centred, is_dominant
from adjfree.structures.sparse_inverse.pairs import NONE, Pairs
from adjfree.structures.sparse_inverse.regression import Regressions, packed, regress, sparsest

NEARLY_SPARSE = 0.01  # misfit, up to which equations that are not exact still make a model
_PILOT_NODES = 200
_SOLVED = 0.25  # the share of the pilot's nodes whose stencils must be among their nearest nodes
# A fit is accepted up to its noise to this power: a quarter of the way, on a logarithmic scale,
# from the noise to the misfit of about 1 that a missing neighbour leaves.
_MARGIN = 0.75
_LOOSEST = 0.05  # misfit; whatever the noise, a larger one is no equation
_EMPHASIS = 10  # on small coefficients of the target's kind, by which ownership is judged
_PENALISED = 1e-8  # of the field's size; a penalty holds a node about that near to zero
_BATCHES = 8  # of all nodes
_NEARLY_ALL = 0.9  # of the equations
_ROUGH = 1e-10  # precision; a direct solver in double precision does better
_PROGRESS = 0.02  # of the unknown equations; a sweep that finds fewer is the last on these pairs


def spare_pairs(box: BlackBox) -> int:
    """Beyond one for each term. Each makes a fit by chance less likely by the noise's factor."""
    return 7 if is_rough(box) else 3


def is_rough(box: BlackBox) -> bool:
    """Whether the evaluations come from single precision, or from an iteration that stops early."""
    return box.precision > _ROUGH


@dataclass(frozen=True)
class Pilot:
    """What a few nodes tell.

    `misfit` is relative to the source, and `noise` is that divided by the expected cancellation.
    `is_exact` says that the rounding of the evaluations explains them.
    """

    has_mass: bool
    misfit: float
    noise: float
    is_exact: bool

    def loosened(self) -> "Pilot":
        """With half the digits."""
        return replace(self, misfit=math.sqrt(self.misfit))


class StencilSearch:
    """With up to `width` terms in a regression. What it finds goes into `equations`."""

    def __init__(
        self, box: BlackBox, domain: Domain, pairs: Pairs, equations: Equations, width: int
    ) -> None:
        self._box, self._domain, self._pairs, self._equations = box, domain, pairs, equations
        self._width, self._is_lenient = width, False
        nodes, sizes = np.arange(box.d), pairs.sizes[: box.d]
        # At a Dirichlet node the field is zero, or it is given by the source there.
        own = regress(pairs, box.d + nodes, nodes[:, None])
        self._is_given = own.misfits <= box.tolerance
        self._is_zero = ~self._is_given & (sizes <= _PENALISED * np.quantile(sizes, 0.9))
        self._is_free = ~(self._is_given | self._is_zero)
        self._median_size = np.median(sizes[self._is_free]) if self._is_free.any() else 1.0
        equations.add(pairs, own[self._is_given & ~equations.is_known])
        zero = nodes[self._is_zero & ~equations.is_known]
        equations.add(pairs, regress(pairs, zero, np.empty((len(zero), 0), int)))

    def pilot(self, *, has_mass: bool) -> Pilot:
        """How well the nearest nodes explain the source; with a mass matrix if that is needed."""
        if not len(free := np.flatnonzero(self._is_free)):
            return Pilot(False, math.inf, math.inf, False)
        nodes = self._box.rng.choice(free, min(_PILOT_NODES, len(free)), replace=False)
        around = self._domain.nearest(nodes, self._width)
        fits = regress(self._pairs, self._box.d + nodes, self._terms(around, has_mass))
        errors = fits.misfits, fits.misfits / self._cancellation(around), fits.backward_errors
        misfit, noise, backward = np.quantile(errors, _SOLVED, axis=1).tolist()
        if misfit > NEARLY_SPARSE and not has_mass:
            return self.pilot(has_mass=True)
        return Pilot(
            has_mass, max(misfit, self._pairs.rounding), noise, backward <= self._box.tolerance
        )

    def sweep(self, pilot: Pilot) -> None:
        """Find the equations that these pairs can show."""
        equations, before = self._equations, len(self._equations.unknown)
        self._sweep(pilot)
        # Only dominant equations have been taken so far. Others are taken if that led nowhere, or
        # if T is no mass matrix, as in a step of Crank and Nicolson.
        others = equations.other_sources()[equations.is_known & self._is_free]
        is_mass = np.count_nonzero(others <= OF_MASS) > _NEARLY_ALL * len(others)
        if pilot.has_mass and (len(equations.unknown) == before or not is_mass):
            self._is_lenient = True
            self._sweep(pilot)

    def _sweep(self, pilot: Pilot) -> None:
        equations, domain = self._equations, self._domain
        while unknown := len(equations.unknown):
            self._solve_with_hints(~equations.is_known | ~self._is_free, pilot)
            if len(equations.unknown) >= (1 - _PROGRESS) * unknown:
                break
        # Not all stencils are mutual: those of upwinding are not, nor the sparsest of P2 elements.
        self._solve_with_hints(np.ones(self._box.d, bool), pilot)
        for nodes in self._batches():
            self._solve(domain.nearest(nodes, self._width), pilot)
        for _ in range(domain.dimension):  # for faces, then edges, then corners
            for nodes in self._batches():
                self._solve_without_source(nodes, pilot)

    def approximate(self, pilot: Pilot) -> None:
        """Give the remaining nodes equations with ever more misfit, and at last the best fit."""
        self._is_lenient = True
        while len(self._equations.unknown) and pilot.misfit**_MARGIN < _LOOSEST:
            self.sweep(pilot := pilot.loosened())
        for nodes in self._batches():
            terms = self._terms(self._domain.nearest(nodes, (self._width + 1) // 2), has_mass=False)
            self._equations.add(self._pairs, regress(self._pairs, self._box.d + nodes, terms))

    def _batches(self) -> list[Array]:
        """The nodes without an equation, in parts whose lists of terms take little memory."""
        unknown = self._equations.unknown
        count = math.ceil(_BATCHES * len(unknown) / self._box.d)
        return np.array_split(unknown, count) if count else []

    def _terms(self, around: Array, has_mass: bool) -> Array:
        """The variables at these nodes, the nearest first, but for the source at the first."""
        terms = np.where((around == NONE) | self._is_zero[around], NONE, around)
        if has_mass:
            sources = np.where(
                (around == NONE) | self._is_given[around], NONE, self._box.d + around
            )
            sources[:, 0] = NONE
            terms = np.stack([terms, sources], axis=2).reshape(len(around), -1)
        return packed(terms, self._width)

    def _cancellation(self, around: Array) -> Array:
        """The field, divided by its least difference to a neighbour: rounding grows by that."""
        values, sizes = self._pairs.values, self._pairs.sizes
        own, least = around[:, 0], np.ones(len(around))
        for other in around.T[1 : 2 * self._domain.star]:
            ratios = np.minimum(sizes[other], 2 * sizes[own]) / sizes[own]
            gaps = row_norms(values[own] - ratios[:, None] * values[other])
            least = np.where(gaps > self._box.tolerance, np.minimum(least, gaps), least)
        # Where the field is far above its median, the source is drowned however steep that is.
        return np.asarray(np.maximum(sizes[own] / self._median_size, 1) / least)

    def _solve_with_hints(self, is_open: Array, pilot: Pilot) -> None:
        """On the nodes whose equations hold the node, and on the likeliest of the open ones."""
        for nodes in self._batches():
            hinted = self._equations.neighbours(nodes, is_open)
            others = self._domain.nearest(nodes, 2 * self._width, among=is_open)
            self._solve(_without_repeats(np.column_stack([nodes, hinted, others])), pilot)

    def _solve(self, around: Array, pilot: Pilot) -> None:
        """Explain the source at the first of these nodes, or failing that the field there."""
        d, nodes = self._box.d, around[:, 0]
        cancellation = self._cancellation(around)[:, None]
        noises = np.maximum(pilot.misfit, pilot.noise * cancellation)
        bounds = np.minimum(noises**_MARGIN, _LOOSEST)
        terms = self._terms(around, pilot.has_mass)
        # Of all fits, the one with small coefficients on far nodes is most like the node's own.
        ranks = self._domain.star + np.arange(terms.shape[1])
        ridges = bounds * (ranks / ranks.max(initial=1)) ** 2 / np.where(terms < d, cancellation, 1)
        eased = np.where(terms < d, ridges / _EMPHASIS, ridges)
        self._keep(regress(self._pairs, d + nodes, terms, eased), bounds[:, 0])
        if self._is_lenient and pilot.has_mass:  # the diagonal of T may vanish
            left = ~self._equations.is_known[nodes]
            terms = np.where(terms == nodes[:, None], d + terms, terms)[left]
            eased = np.where(terms < d, ridges[left], ridges[left] / _EMPHASIS)
            self._keep(
                regress(self._pairs, nodes[left], terms, eased), (bounds / cancellation)[left, 0]
            )

    def _solve_without_source(self, nodes: Array, pilot: Pilot) -> None:
        """A boundary condition ties the field at a node to that at others, whatever the source.

        Only nodes with an equation are terms, so that no condition is found from both its ends.
        """
        around = self._domain.nearest(nodes, self._width, among=self._equations.is_known)
        bounds = np.full(
            len(nodes), min(pilot.noise**_MARGIN, _LOOSEST * pilot.noise / pilot.misfit)
        )
        terms = self._terms(np.where(around == nodes[:, None], NONE, around), has_mass=False)
        fits = regress(self._pairs, nodes, terms, bounds[:, None])
        self._keep(fits, bounds)

    def _keep(self, fits: Regressions, bounds: Array) -> None:
        """Add the fits that are within their bounds, and are not made of other nodes' equations."""
        d, pairs = self._box.d, self._pairs
        is_found = (fits.misfits <= bounds) & (is_dominant(fits, d) | is_centred(fits, d))
        fits, bounds = fits[is_found], bounds[is_found]
        fewest = sparsest(pairs, fits, bounds)
        is_own = is_dominant(fewest, d) | (self._is_lenient and is_centred(fewest, d))
        is_sound = is_own & (fewest.misfits <= bounds)
        self._equations.add(pairs, fewest[is_sound])
        is_left = ~is_sound & is_dominant(fits, d)
        rest = fits[is_left].without_terms_below(bounds[is_left] ** (1 / _MARGIN), d)
        self._equations.add(pairs, regress(pairs, rest.targets, rest.terms))


def _without_repeats(nodes: Array) -> Array:
    """Each row keeps the first mention of each node."""
    order = np.argsort(nodes, axis=1, kind="stable")
    ordered = np.take_along_axis(nodes, order, axis=1)
    ordered[:, 1:][np.diff(ordered, axis=1) == 0] = NONE
    np.put_along_axis(nodes, order, ordered, axis=1)
    return packed(nodes)
