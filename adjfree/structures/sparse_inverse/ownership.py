"""Whether a fit is the equation of its target's node.

With a mass matrix, the equations of the neighbours hold that node's source too. Such a fit is as
exact as the right one, but it would make S singular.
"""

import numpy as np
from scipy import sparse

from adjfree.linalg.arrays import Array
from adjfree.structures.sparse_inverse.pairs import NONE
from adjfree.structures.sparse_inverse.regression import Regressions

# Of the diagonal. The rest of a row of a mass matrix has a norm of about 1/√2 at most. The row of
# a flat triangle's stiffness matrix can peak at a neighbour, but with at most twice the diagonal.
OF_MASS, _OF_STIFFNESS = 0.75, 0.45


def is_dominant(fits: Regressions, d: int) -> Array:
    """Whether the diagonal of T stands out, as in a mass matrix, or else that of S."""
    variables, fields, sources = _sides(fits, d)
    is_home = variables % d == variables[:, :1] % d
    own_field, own_source = (np.sum(side, axis=1, where=is_home) for side in (fields, sources))
    other_fields = np.max(fields, axis=1, where=~is_home, initial=0.0)
    other_sources = np.linalg.norm(sources * ~is_home, axis=1)
    by_mass = other_sources <= OF_MASS * own_source
    return np.asarray(by_mass | (other_fields <= _OF_STIFFNESS * own_field))


def is_centred(fits: Regressions, d: int) -> Array:
    """Whether S and T together peak at the node. A sum of its neighbours' equations may do so."""
    variables, fields, sources = _sides(fits, d)
    places = np.indices(variables.shape)[0].ravel(), variables.ravel() % d
    by_node = sparse.csr_array(((fields + sources).ravel(), places), shape=(len(variables), d))
    own = np.sum(fields + sources, axis=1, where=variables % d == variables[:, :1] % d)
    return np.asarray(own >= by_node.max(axis=1).toarray().ravel())


def _sides(fits: Regressions, d: int) -> tuple[Array, Array, Array]:
    """The variables, the target first, and their sizes in S y and in T x, relative to each peak."""
    variables = np.column_stack([fits.targets, fits.terms])
    sizes = np.column_stack([np.ones(len(variables)), np.abs(fits.coefficients)])
    sides = sizes * (variables < d) * (variables != NONE), sizes * (variables >= d)
    tiny = np.finfo(float).tiny
    fields, sources = (side / side.max(axis=1, keepdims=True, initial=tiny) for side in sides)
    return variables, fields, sources
