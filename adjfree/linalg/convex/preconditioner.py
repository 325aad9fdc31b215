"""A cheap inverse of gain·AᵀA + weight·LᵀL + shift."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from adjfree.linalg.arrays import Array
from adjfree.linalg.convex.grid_differences import GridDifferences
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.norms import root_mean_square
from adjfree.linalg.subproblem import Subproblem

_FLOOR = 1e-8  # frequencies weaker than this share of the strongest hold mostly rounding
_NEIGHBOURS = 3  # a spectrum is smooth, so the mean over so many frequencies an axis cuts its noise


def cosine_diagonal(matrix: Matrix, grid: tuple[int, ...]) -> Array:
    """An estimate of the diagonal of AᵀA in the cosine basis of the grid.

    For a standard normal y and any orthogonal Q, the mean of (Q Aᵀy)² is diag(Q AᵀA Qᵀ).
    """
    if isinstance(matrix, GridDifferences):
        return matrix.eigenvalues
    waves = (fft.dctn(pulled.reshape(grid), norm="ortho") for pulled in matrix.sketch())
    return np.asarray(ndimage.uniform_filter(root_mean_square(waves) ** 2, _NEIGHBOURS)).clip(0)


def jacobi(diagonal: Array) -> Callable[[Array], Array]:
    inverse = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    return lambda gradient: inverse * gradient


def preconditioner(
    problem: Subproblem, weight: Array | float, shift: Array | float = 0.0, gain: float = 1.0
) -> Callable[[Array], Array]:
    """The inverse of the matrix's diagonal, in the plain or in the cosine basis.

    Blurs, projections and differences are nearly diagonal in the cosine basis (T. Chan, 1988),
    masks and mixed units in the plain one. The product of a diagonal is at least the determinant,
    and equal to it only if nothing lies off the diagonal: so the smaller product wins.
    """
    A, L = problem.A, problem.L
    assert L is not None
    assert problem.spectra is not None
    of_data, of_penalty = problem.spectra()
    plain = gain * A.squares + weight * L.squares + problem.damp**2 + shift
    cosine = gain * of_data + np.mean(weight) * of_penalty + problem.damp**2 + np.mean(shift)
    np.maximum(cosine, _FLOOR * cosine.max(), out=cosine)
    if not plain.all() or np.log(plain).mean() <= np.log(cosine).mean():
        return jacobi(plain)

    gains = (1 / cosine).astype(np.float32)  # a rough inverse needs no more, and is twice as fast

    def inverse(gradient: Array) -> Array:
        waves = fft.dctn(gradient.reshape(gains.shape).astype(np.float32), overwrite_x=True)
        waves *= gains
        return np.asarray(fft.idctn(waves, overwrite_x=True), float).ravel()

    return inverse
