"""The interface to the linear map."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from adjfree.linalg.arrays import Array


class Operator(ABC):
    """A linear map from d to m numbers that can be called.

    A subclass sets `shape` and implements `apply`. Vectors are flat, and the rows of a batch.

    Attributes
    ----------
    shape
        (m, d). m may be -1 if only the result of a call tells it.
    dtype
        The type of the entries, or None to find it from a call.
    concurrency
        How many vectors `apply_many` should get at once to be efficient. By default 32 if
        the subclass has an `apply_many` of its own, else 1.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any] | None = None

    @property
    def x_shape(self) -> tuple[int, ...]:
        """The shape in which the solution is returned."""
        return (self.shape[1],)

    @property
    def b_part_shapes(self) -> tuple[tuple[int, ...], ...]:
        """The shapes of the parts that follow each other in a flat image; none for one array."""
        return ()

    @property
    def concurrency(self) -> int:
        return 1 if type(self).apply_many is Operator.apply_many else 32

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """A x."""

    def apply_many(self, rows: Array) -> Array:
        """A x for each row x, as rows."""
        return np.array([np.array(self.apply(row)) for row in rows])

    def columns(self, indices: Array, dtype: np.dtype[Any]) -> Array:
        """A eᵢ for each i of `indices`, as rows. The unit vectors have the type `dtype`."""
        return self.apply_many(unit_vectors(indices, self.shape[1], dtype))

    def adjoint(self, y: Array) -> Array:
        """Aᴴ y. Optional: only `landweber` and `auto` ask for it."""
        raise NotImplementedError

    @property
    def has_adjoint(self) -> bool:
        return type(self).adjoint is not Operator.adjoint

    def _innermost(self) -> tuple[Callable[[Array], Any], tuple[int, ...]]:
        """What `apply` comes down to, and the shape that takes: a wrapper costs a microsecond."""
        return self.apply, (self.shape[1],)


class Explicit(Operator):
    """An operator whose entries are at hand, so it is linear and can be trusted."""

    matrix: Any


def unit_vectors(indices: Array, dim: int, dtype: np.dtype[Any]) -> Array:
    rows = np.zeros((len(indices), dim), dtype)
    rows[np.arange(len(indices)), indices] = 1
    return rows
