"""Direct solvers for a known matrix. Each gives None where it would not fit or not be accurate."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spilu

from adjfree.linalg.arrays import Array, divided, epsilon, norm
from adjfree.solvers.known import Known

Solve = Callable[[Array], Array]


def cholesky(known: Known) -> Solve | None:
    """By the normal equations, of the shorter side."""
    wide, side, cells = known.shape[0] < known.shape[1], min(known.shape), math.prod(known.shape)
    room = known.spare // known.dtype.itemsize - 3 * side * side
    room -= 4 * known.entries if known.is_sparse else known.entries
    if room < 0:
        return None
    scale = known.frobenius
    scaled = known.matrix * (1 / scale)
    if known.is_sparse and known.entries > 0.05 * cells and cells <= room:
        scaled = scaled.toarray()
    gram = scaled @ scaled.conj().T if wide else scaled.conj().T @ scaled
    gram = gram.toarray() if sparse.issparse(gram) else gram
    gram[np.diag_indices(side)] += (known.damp / scale) ** 2
    factorise, condition = linalg.get_lapack_funcs(("potrf", "pocon"), [gram])
    size = linalg.norm(gram, 1, check_finite=False)
    factor, failed = factorise(gram, overwrite_a=True)
    if failed or not condition(factor, size)[0] > 1e3 * epsilon(known.dtype):
        return None

    def solve(residual: Array) -> Array:
        right = residual if wide else divided(known.adjoint(residual), scale)
        solved = linalg.cho_solve((factor, False), right, check_finite=False)
        return divided(divided(known.adjoint(solved), scale) if wide else solved, scale)

    return _refined(known, solve, rounds=4)  # each wins back at least three of the digits lost


def sparse_lu(known: Known, shift: float) -> Solve | None:
    """By [[δ I, A], [Aᴴ, −δ I]] with δ = shift · max|A|, which is regular for any shape and rank.

    Refinement takes away the damping by δ. SuperLU's incomplete factorisation is complete if
    nothing is dropped, and only it takes a limit on the fill.
    """
    if not known.is_sparse:
        return None
    rows, columns = known.matrix.shape
    entries = 2 * known.entries + rows + columns
    # Three copies of the system, SuperLU's work space, and then the factors.
    entry = known.dtype.itemsize + 4
    fill = (known.spare - 200 * (rows + columns)) / (entries * entry) / 1.25 - 3
    if fill < 2:
        return None
    scale = float(np.abs(known.matrix.data).max())
    scaled, delta = known.matrix * (1 / scale), math.hypot(shift, known.damp / scale)
    upper, lower = (delta * sparse.eye_array(n, dtype=known.dtype) for n in (rows, columns))
    system = sparse.block_array([[upper, scaled], [scaled.conj().T, -lower]], format="csc")
    try:
        factors = spilu(
            system, drop_tol=0, fill_factor=fill, diag_pivot_thresh=0.5, panel_size=4, relax=4
        )
    except (RuntimeError, MemoryError):  # singular after what had to be dropped
        return None

    def solve(residual: Array) -> Array:
        right = np.zeros(rows + columns, known.dtype)
        right[:rows] = residual[:rows]
        if known.damp:
            right[rows:] = -known.damp / scale / delta * residual[rows:]
        return divided(factors.solve(right)[rows:], scale)

    return _refined(known, solve, rounds=8)


def svd_fits(known: Known) -> bool:
    side = min(known.shape)
    work = side * side if known.shape[0] < known.shape[1] else 0
    work += known.entries if known.is_sparse else 0
    return (math.prod(known.shape) + work + 200 * side) * known.dtype.itemsize <= known.spare


def truncated_svd(known: Known, cutoff: float, residual: Array) -> Array:
    """The shortest correction, with singular values below cutoff·σ₁ taken as zero."""
    dense, rows = np.zeros(known.shape, known.dtype, order="F"), known.matrix.shape[0]
    if known.is_sparse:
        entries = known.matrix.tocoo(copy=False)
        dense[entries.coords] = entries.data
    else:
        dense[:rows] = known.matrix
    np.fill_diagonal(dense[rows:], known.damp)
    right = np.zeros((max(known.shape), 1), known.dtype)
    right[: len(residual), 0] = residual
    # scipy.linalg.lstsq would copy the matrix once more.
    solve, query = linalg.get_lapack_funcs(("gelsd", "gelsd_lwork"), [dense])
    *work, _ = query(*known.shape, 1, cutoff)
    sizes = [int(np.real(size) * 1.01) + 1 for size in work]
    x, _, _, failed = solve(dense, right, *sizes, cutoff, True, True)
    return np.zeros(known.shape[1], known.dtype) if failed else x[: known.shape[1], 0].copy()


def _refined(known: Known, solve: Solve, rounds: int) -> Solve:
    def refined(residual: Array) -> Array:
        size = norm(residual)
        residual, x = divided(residual, size), np.zeros(known.shape[1], known.dtype)
        for _ in range(rounds):
            x += solve(residual - known.apply(x))
        return x * size

    return refined
