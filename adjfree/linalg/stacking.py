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
