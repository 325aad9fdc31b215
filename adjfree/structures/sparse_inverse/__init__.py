"""PDE solvers whose whole field is seen: y = A x solves S y = T x, for sparse S and T."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters
from adjfree.linalg.arrays import epsilon
from adjfree.structures.composite import Composite, Inverse, Part, Product, Tabulated
from adjfree.structures.entries import vector_bytes
from adjfree.structures.sparse_inverse.domain import (
    Domain,
    coherence,
    find_domain,
    output_sites,
    sharpness,
)
from adjfree.structures.sparse_inverse.equation_search import (
    NEARLY_SPARSE,
    Pilot,
    StencilSearch,
    is_rough,
    spare_pairs,
)
from adjfree.structures.sparse_inverse.equations import Equations, as_rows
from adjfree.structures.sparse_inverse.pairs import NONE, Pairs
from adjfree.structures.sparse_inverse.regression import packed, regress
from adjfree.structures.thinning import survey_rows

_LONG_ROWS = 3  # times the entries of a patch; A itself is cheaper to learn if its rows are shorter
_CORRELATED = 0.35  # diffusion gives over 0.5 in both tests; warps and wide blurs under 0.3 in one
_LONG_ODDS = 4  # times the forecast, which lets the structures for blurs go first
_GROWTH = 1.2  # of the terms, from one sweep to the next
_PATIENCE = 3  # sweeps that find no equation
_MOST_PATCHES = 5  # terms in one regression, in patches; the arithmetic grows with their cube
_NODE_BYTES = 500  # for the lists of terms, the equations, and SuperLU's work space
_FILL = 1.0  # entries of the factors for each node, bit of d and unknown in a star; 0.7 measured


@dataclass(frozen=True)
class SparseInverse(Composite):
    """A solves a PDE on a grid or a mesh, and returns the field at every node.

    A few random sources and their fields give each node's equation by regression, and a sparse LU
    factorisation then gives both products. T may be a mass matrix, and nodes may be held fixed.
    """

    needs_aligned_axes: ClassVar[bool] = True

    def forecast(self, box: BlackBox) -> Forecast | None:
        if (sites := output_sites(box)) is None:
            return None
        source, field = box.sample[0], sites.T @ box.sample[1]
        domain = find_domain(box, field)
        if not domain.dimension or survey_rows(box).entries < _LONG_ROWS * domain.patch:
            return None
        smooth, sharp = coherence(domain, field), sharpness(domain, source, field)
        is_mesh = box.geometry.points is not None  # where no other structure has much hope
        if not (smooth > _CORRELATED or (smooth and sharp) or (is_mesh and (smooth or sharp))):
            return None
        box.notes["sparse inverse"] = domain, sites
        count = 2 * domain.star + spare_pairs(box)
        # A strong flow or large Dirichlet values hide the source, but more often a blur does.
        odds = 1 if sharp > _CORRELATED else _LONG_ODDS
        if survey_rows(box).entries < odds * _LONG_ROWS * domain.patch:
            return None
        return Forecast(odds * count, _peak_bytes(box, domain, count))

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        domain, sites = box.notes.pop("sparse inverse")
        pairs, spare = Pairs(box, sites), spare_pairs(box)
        while (equations := _find_equations(box, domain, pairs, spare)) is not None:
            more = pairs.count  # twice the pairs average the noise better, unless there is none
            refinement = Forecast(more, _peak_bytes(box, domain, 2 * more))
            is_last = not is_rough(box) or 2 * more > _MOST_PATCHES * domain.patch
            yield Fit(_parameters(box, sites, pairs, equations), None if is_last else refinement)
            spare += more

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        """New coefficients on the same stencils, for a pair for each term of the widest."""
        sites, inverse, mass = Part.from_parameters(parameters).parts
        pattern = sparse.hstack([inverse.parts[0].matrix(), mass.matrix()], format="csr")
        variables, nodes = as_rows(pattern.indices, pattern.indptr), np.arange(box.d)
        has_source = (variables == box.d + nodes[:, None]).any(axis=1)
        targets = nodes + box.d * has_source
        pairs, equations = Pairs(box, sites.matrix()), Equations(box.d)
        pairs.grow_to(variables.shape[1] - 1 + spare_pairs(box))
        fits = regress(
            pairs, targets, packed(np.where(variables == targets[:, None], NONE, variables))
        )
        equations.add(pairs, fits)
        equations.are_exact = bool(np.median(fits.backward_errors) <= box.tolerance)
        yield Fit(_parameters(box, sites.matrix(), pairs, equations))

    def rounding_error(self, parameters: Parameters) -> float:
        """The rounding of S acts like noise in x, in proportion to the terms that cancel."""
        return epsilon(np.dtype(float)) * float(parameters["cancellation"])


def _find_equations(box: BlackBox, domain: Domain, pairs: Pairs, spare: int) -> Equations | None:
    """Widen the regressions until some nodes show their equations, and then until all have."""
    equations, idle = Equations(box.d), 0
    found: tuple[StencilSearch, Pilot] | None = None
    for width in _widths(box, domain, pairs, spare):
        pairs.grow_to(width + spare)
        search = StencilSearch(box, domain, pairs, equations, width)
        pilot = search.pilot(has_mass=found is not None and found[1].has_mass)
        is_wide = width >= 2 * domain.patch
        is_clear = pilot.misfit <= NEARLY_SPARSE and (is_wide or pilot.is_exact)
        if is_clear:
            found, before = (search, pilot), len(equations.unknown)
            # Where no equation is found, a few nodes may be noisier than the pilot's.
            search.sweep(pilot.loosened() if idle and not is_rough(box) else pilot)
            idle = 0 if len(equations.unknown) < before else idle + 1
        if not len(equations.unknown) or idle == _PATIENCE or (is_wide and not is_clear):
            break
    if found is None:
        return None
    search, pilot = found
    equations.are_exact = pilot.is_exact
    search.approximate(pilot)
    return equations


def _widths(box: BlackBox, domain: Domain, pairs: Pairs, spare: int) -> Iterator[int]:
    """Ever more terms for a regression, as far as the budget and the memory allow."""
    width, most = domain.star, _MOST_PATCHES * domain.patch
    yield width
    while True:
        affordable = pairs.count + box.left - spare
        wider = int(min(math.ceil(_GROWTH * width), most, affordable))
        if wider <= width or _peak_bytes(box, domain, wider + spare) > box.memory:
            return
        yield (width := wider)


def _parameters(
    box: BlackBox, sites: sparse.csr_array, pairs: Pairs, equations: Equations
) -> Parameters:
    left, right = (Tabulated(each.astype(box.image_type)) for each in equations.matrices())
    model = Product(Tabulated(sites), Inverse(left), right)
    cancellation = equations.cancellation(pairs) if equations.are_exact else 0.0
    return model.parameters | {"cancellation": np.array(cancellation)}


def _peak_bytes(box: BlackBox, domain: Domain, count: int) -> int:
    """The pairs are held twice while they grow. The factors fill as under nested dissection."""
    item = np.result_type(box.image_type, float).itemsize
    separator = box.d ** (1 - 2 / domain.dimension) / 4 if domain.dimension > 2 else 1
    fill = _FILL * domain.star * math.log2(box.d) * max(separator, 1)
    per_node = 2 * count * item + max(2 * count * item, fill * (item + 4)) + _NODE_BYTES
    return int(box.d * per_node) + vector_bytes(box)
