"""A cheap inverse of AᵀA + weight·LᵀL + shift."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from adjfree.linalg.arrays import Array
from adjfree.linalg.penalised.problem import Problem

_FLOOR = 1e-8  # frequencies weaker than this share of the strongest hold mostly rounding


def jacobi(diagonal: Array) -> Callable[[Array], Array]:
    inverse = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    return lambda gradient: inverse * gradient


def preconditioner(
    problem: Problem, weight: Array | float, shift: Array | float = 0.0
) -> Callable[[Array], Array]:
    """The inverse of the matrix's diagonal, in the plain or in the cosine basis.

    Blurs, projections and differences are nearly diagonal in the cosine basis (T. Chan, 1988),
    masks and mixed units in the plain one. The product of a diagonal is at least the determinant,
    and equal to it only if nothing lies off the diagonal: so the smaller product wins.
    """
    A, L = problem.A, problem.L
    assert L is not None
    plain = A.squares + weight * L.squares + problem.damp**2 + shift
    cosine = A.spectrum + np.mean(weight) * L.spectrum + problem.damp**2 + np.mean(shift)
    cosine = np.maximum(cosine, _FLOOR * cosine.max())
    if not plain.all() or np.log(plain).mean() <= np.log(cosine).mean():
        return jacobi(plain)

    gains = (1 / cosine).astype(np.float32)  # a rough inverse needs no more, and is twice as fast

    def inverse(gradient: Array) -> Array:
        waves = fft.dctn(gradient.reshape(A.grid).astype(np.float32), overwrite_x=True)
        waves *= gains
        return np.asarray(fft.idctn(waves, overwrite_x=True), float).ravel()

    return inverse
