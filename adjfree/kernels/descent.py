"""Many successive steps: tᵢ = ⟨yᵢ, r⟩ / Dᵢ, then r −= tᵢ yᵢ.

D = ‖y‖² is the exact line search, and D = 1/τ the constant step.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from adjfree.kernels import extension
from adjfree.kernels.extension import Array

# Steps in a block for short and for long images: its Gram matrix costs size·length for each.
_BLOCK_IF_SHORT, _BLOCK_IF_LONG, _LONG = 32, 16, 600


def successive_steps(images: Array, divisors: Array, residual: Array) -> tuple[Array, Array]:
    """The lengths t, and the last residual. `residual` may be overwritten; D is finite."""
    lengths = np.empty(len(images), images.dtype)
    if name := extension.instructions_for(images, divisors, residual):
        extension.native.descend(name, images, divisors, residual, lengths)
        return lengths, residual
    # A Python loop over single steps is slow. With G = YᴴY, the lengths of a whole block solve
    # (diag(D) + strict_tril(G)) t = Yᴴr.
    size = _BLOCK_IF_LONG if images.shape[1] > _LONG else _BLOCK_IF_SHORT
    gemm, gemv, trsv = _blas(images.dtype)
    adjoint = 2 if images.dtype.kind == "c" else 1
    columns = images.T  # in Fortran order, so BLAS takes its blocks without a copy
    for start in range(0, len(images), size):
        part = slice(start, start + size)
        block = columns[:, part]
        gram = gemm(1, block, block, trans_a=adjoint)
        gram.ravel("F")[:: len(gram) + 1] = divisors[part]
        lengths[part] = t = trsv(gram, gemv(1, block, residual, trans=adjoint), lower=True)
        residual = gemv(-1, block, t, 1, residual, overwrite_y=True)
    return lengths, residual


@cache
def _blas(dtype: np.dtype[Any]) -> Any:
    return get_blas_funcs(("gemm", "gemv", "trsv"), dtype=dtype)
