"""Parts that are made of others: a product, a sum, a stack, a rearrangement and an inverse."""

import math
import operator
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from adjfree.core.structure import Parameters
from adjfree.linalg.arrays import Array, working_type
from adjfree.structures.composite.part import Diagonal, Part, typed_product
from adjfree.structures.views import Orientation

_PIVOT_THRESHOLD = 0.1  # of its column's largest entry, down to which the diagonal is the pivot


class Product(Part):
    """parts[0] · parts[1] · …, so that the last part acts on x first."""

    kind = "product"

    def __init__(self, *parts: Part) -> None:
        if [part.shape[1] for part in parts[:-1]] != [part.shape[0] for part in parts[1:]]:
            raise ValueError(f"the shapes {_shapes(parts)} cannot be multiplied")
        self.parts, self.dtype = parts, _common_type(parts)
        self.shape = parts[0].shape[0], parts[-1].shape[1]

    def matvec(self, x: Array) -> Array:
        for part in reversed(self.parts):
            x = part.matvec(x)
        return x

    def rmatvec(self, y: Array) -> Array:
        for part in self.parts:
            y = part.rmatvec(y)
        return y

    def column_norms(self) -> Array | None:
        *others, last = self.parts
        if not others:
            return last.column_norms()
        if not isinstance(last, Diagonal):
            return super().column_norms()
        norms = Product(*others).column_norms()
        return None if norms is None else norms * last.column_norms()

    def matrix(self) -> Any:
        """Only gains are multiplied out, because any other product may fill in."""
        if sum(not isinstance(part, Diagonal) for part in self.parts) > 1:
            return None
        matrices = _matrices(self.parts)
        return matrices and reduce(operator.matmul, matrices)


class Sum(Part):
    """parts[0] + parts[1] + …"""

    kind = "sum"

    def __init__(self, *parts: Part) -> None:
        if len({part.shape for part in parts}) != 1:
            raise ValueError(f"the shapes {_shapes(parts)} cannot be added")
        self.parts, self.shape, self.dtype = parts, parts[0].shape, _common_type(parts)

    def matvec(self, x: Array) -> Array:
        return reduce(np.add, (part.matvec(x) for part in self.parts))

    def rmatvec(self, y: Array) -> Array:
        return reduce(np.add, (part.rmatvec(y) for part in self.parts))

    def matrix(self) -> Any:
        matrices = _matrices(self.parts)
        return matrices and reduce(operator.add, matrices)


class Stack(Part):
    """The images of the parts, one after the other."""

    kind = "stack"

    def __init__(self, *parts: Part) -> None:
        if len({part.shape[1] for part in parts}) != 1:
            raise ValueError(f"the shapes {_shapes(parts)} cannot be stacked")
        self._ends = np.cumsum([part.shape[0] for part in parts])
        self.parts, self.dtype = parts, _common_type(parts)
        self.shape = int(self._ends[-1]), parts[0].shape[1]

    def matvec(self, x: Array) -> Array:
        return np.concatenate([part.matvec(x) for part in self.parts])

    def rmatvec(self, y: Array) -> Array:
        pieces = zip(self.parts, np.split(y, self._ends[:-1]), strict=True)
        return reduce(np.add, (part.rmatvec(piece) for part, piece in pieces))

    def column_norms(self) -> Array | None:
        norms = [each for part in self.parts if (each := part.column_norms()) is not None]
        return reduce(np.hypot, norms) if len(norms) == len(self.parts) else None

    def matrix(self) -> Any:
        if (matrices := _matrices(self.parts)) is None:
            return None
        if any(map(sparse.issparse, matrices)):
            return sparse.vstack(list(map(sparse.csr_array, matrices)), format="csr")
        return np.vstack(matrices)


class Rearranged(Part):
    """A part whose image has its axes flipped and transposed."""

    kind = "rearranged"

    def __init__(self, part: Part, orientation: Orientation) -> None:
        if math.prod(orientation.shape) != part.shape[0]:
            raise ValueError(f"an image of {part.shape[0]} has not the shape {orientation.shape}")
        self.parts, self.shape, self.dtype = (part,), part.shape, part.dtype
        self.orientation = orientation

    def matvec(self, x: Array) -> Array:
        return self.orientation.apply(self.parts[0].matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return self.parts[0].rmatvec(self.orientation.undo(y))

    def column_norms(self) -> Array | None:
        return self.parts[0].column_norms()

    def matrix(self) -> Any:
        matrix = self.parts[0].matrix()
        return None if matrix is None else matrix[self.orientation.apply(np.arange(self.shape[0]))]

    def _arrays(self) -> Parameters:
        return {name: np.array(axes, int) for name, axes in vars(self.orientation).items()}

    @classmethod
    def _restore(cls, arrays: Parameters, parts: list[Part]) -> Self:
        axes = (tuple(arrays[name].tolist()) for name in ("shape", "order", "flipped"))
        return cls(parts[0], Orientation(*axes))


class Inverse(Part):
    """The inverse of a square part that has a matrix, by a sparse LU factorisation.

    The factors are in double precision, so that they add nothing to the error of a
    single-precision matrix. They are made at the first product, and are not stored.
    """

    kind = "inverse"

    def __init__(self, part: Part) -> None:
        if part.shape[0] != part.shape[1]:
            raise ValueError(f"the shape {part.shape} has no inverse")
        self.parts, self.shape, self.dtype = (part,), part.shape, part.dtype
        self._double = np.result_type(part.dtype, float)

    def matvec(self, x: Array) -> Array:
        return self._solve(x, "N")

    def rmatvec(self, y: Array) -> Array:
        return self._solve(y, "H")

    @cached_property
    def factors(self) -> SuperLU:
        if (matrix := self.parts[0].matrix()) is None:
            raise ValueError("only a part that has a matrix can be inverted")
        try:
            # Stencils are nearly symmetric in pattern, and ordering them so halves the fill.
            return splu(
                sparse.csc_array(matrix, dtype=self._double),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=_PIVOT_THRESHOLD,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError("the matrix that is to be inverted is singular") from error

    def _solve(self, vector: Array, transposition: str) -> Array:
        solution = typed_product(
            lambda right: self.factors.solve(right, transposition), self._double, vector
        )
        return solution.astype(working_type(self.dtype, vector.dtype), copy=False)


def _matrices(parts: Sequence[Part]) -> list[Any] | None:
    """The matrix of each part, if they all have one."""
    matrices = []
    for part in parts:
        if (matrix := part.matrix()) is None:
            return None
        matrices.append(matrix)
    return matrices


def _common_type(parts: Sequence[Part]) -> np.dtype[Any]:
    return working_type(*(part.dtype for part in parts))


def _shapes(parts: Sequence[Part]) -> str:
    return ", ".join(str(part.shape) for part in parts)
