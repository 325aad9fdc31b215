"""Linear maps made of others. Sparse arrays stay sparse arrays; the rest become operators."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from adjfree.linalg.arrays import Array


def stacked(blocks: Sequence[Any]) -> Any:
    """The blocks, each below the last."""
    if len(blocks) == 1:
        return blocks[0]
    if all(map(sparse.issparse, blocks)):
        return sparse.vstack(blocks, format="csr")
    maps = [aslinearoperator(block) for block in blocks]
    ends = np.cumsum([block.shape[0] for block in maps])

    def adjoint(y: Array) -> Any:
        parts = np.split(y, ends[:-1])
        return sum(block.rmatvec(part) for block, part in zip(maps, parts, strict=True))

    return LinearOperator(
        (int(ends[-1]), maps[0].shape[1]),
        lambda x: np.concatenate([block.matvec(x) for block in maps]),
        adjoint,
        dtype=np.result_type(*(block.dtype for block in maps)),
    )


def split(vector: Array) -> Array:
    """The real parts, then the imaginary parts."""
    return np.concatenate([vector.real, vector.imag])


def joined(parts: Array) -> Array:
    """The inverse of `split`."""
    half = len(parts) // 2
    return parts[:half] + 1j * parts[half:]


def over_the_reals(matrix: Any, *, complex_unknowns: bool) -> Any:
    """The real map from x, which is `split` if it is complex, to the `split` image."""
    if not complex_unknowns and matrix.dtype.kind != "c":
        return matrix
    if not isinstance(matrix, LinearOperator):
        real, imaginary = matrix.real, matrix.imag
        blocks = [[real, -imaginary], [imaginary, real]]
        blocks = blocks if complex_unknowns else [[real], [imaginary]]
        if not sparse.issparse(matrix):
            return np.block(blocks)
        whole = sparse.block_array(blocks, format="csr")
        whole.eliminate_zeros()
        return whole

    def adjoint(y: Array) -> Array:
        pulled: Array = matrix.H @ joined(y)
        return split(pulled) if complex_unknowns else pulled.real

    rows, columns = matrix.shape
    return LinearOperator(
        (2 * rows, 2 * columns if complex_unknowns else columns),
        lambda x: split(matrix.matvec(joined(x) if complex_unknowns else x)),
        adjoint,
        rmatmat=adjoint,
        dtype=float,
    )
