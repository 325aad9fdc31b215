"""Many successive steps tᵢ = ⟨yᵢ, rᵢ⟩ / Dᵢ at once, where rᵢ is what the steps before leave.

With G = YᴴY they solve (diag(D) + strict_tril(G)) t = Yᴴr. D = diag(G) is the exact line search,
and D = 1/τ the constant step. G is formed in small blocks, since its cost grows with their size.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from adjfree.core.batch import Batch, Walk
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, divided


def descend(state: RunState, batch: Batch, divisors: Array) -> Array:
    """The lengths for these D, given in the unit of `batch.scaled`; inf stands for no step."""
    images, _, unit = batch.scaled
    count, size = len(images), 32 if images.shape[1] <= 600 else 16
    gemm, gemv, trsv = _blas(images.dtype)
    adjoint = 2 if images.dtype.kind == "c" else 1
    residual, lengths = divided(state.residual, state.residual_norm), np.empty(count, images.dtype)
    skipped = np.isinf(divisors) if divisors.max() == np.inf else None
    if skipped is not None:
        images, divisors = np.where(skipped[:, None], 0, images), np.where(skipped, 1, divisors)
    columns = images.T  # in Fortran order, so BLAS takes its blocks without a copy
    for start in range(0, count, size):
        part = slice(start, start + size)
        block = columns[:, part]
        gram = gemm(1, block, block, trans_a=adjoint)
        gram.ravel("F")[:: len(gram) + 1] = divisors[part]
        lengths[part] = t = trsv(gram, gemv(1, block, residual, trans=adjoint), lower=True)
        residual = gemv(-1, block, t, 1, residual, overwrite_y=True)
    result: Array = lengths * state.residual_norm
    if unit != 1:
        result /= unit
    batch.walk = Walk(result.copy(), lengths, lengths * divisors, residual)
    return result


@cache
def _blas(dtype: np.dtype[Any]) -> Any:
    return get_blas_funcs(("gemm", "gemv", "trsv"), dtype=dtype)
