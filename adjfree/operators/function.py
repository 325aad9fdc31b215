"""Plain functions on arrays of any shape."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.operator import Operator
from adjfree.linalg.arrays import Array


class FunctionOperator(Operator):
    """A function from arrays of shape `x_shape` to arrays of the shape of b.

    Parameters
    ----------
    function, x_shape
        The map, and the shape that it takes. If x0 is a dict, the function gets such a dict, and
        `x_shape` is the number of unknowns in all.
    adjoint
        The exact adjoint, from the shape of b to `x_shape`. An approximate one is a `guide`.
    batched
        True if `function` takes and returns a stack of arrays, the batch being the first axis.
        In a dict or a tuple, each part is such a stack.
    """

    def __init__(
        self,
        function: Callable[[Array], Any],
        x_shape: int | Sequence[int],
        adjoint: Callable[[Array], Any] | None = None,
        batched: bool = False,
    ) -> None:
        self._function = checks.function("the operator", function)
        self._adjoint = None if adjoint is None else checks.function("adjoint", adjoint)
        self._x_shape = checks.shape("x_shape", x_shape)
        self._batched = batched
        self.shape = (-1, math.prod(self._x_shape))

    @property
    def x_shape(self) -> tuple[int, ...]:
        return self._x_shape

    @property
    def concurrency(self) -> int:
        return 32 if self._batched else 1

    @property
    def has_adjoint(self) -> bool:
        return self._adjoint is not None

    def apply(self, x: Array) -> Array:
        if self._batched:
            return only_image(self.apply_many(x[None]))
        return self._function(x.reshape(self._x_shape))  # type: ignore[no-any-return]

    def apply_many(self, rows: Array) -> Array:
        if not self._batched:
            return super().apply_many(rows)
        return by_vector(self._function)(rows.reshape(-1, *self._x_shape))  # type: ignore[no-any-return]

    def adjoint(self, y: Array) -> Array:
        if self._adjoint is None:
            raise NotImplementedError
        return self._adjoint(y)  # type: ignore[no-any-return]

    def _composed(
        self,
        first: Callable[[Array], Any],
        x_shape: tuple[int, ...],
        adjoint: Callable[[Array], Any] | None,
    ) -> Self:
        """A copy that takes `x_shape`, and hands its function `first(x)`."""
        composed, function = copy.copy(self), self._function
        composed._function = lambda x: function(first(x))
        composed._x_shape, composed._adjoint = x_shape, adjoint
        return composed

    def _innermost(self) -> tuple[Callable[[Array], Any], tuple[int, ...]]:
        is_plain = type(self) is FunctionOperator and not self._batched
        return (self._function, self._x_shape) if is_plain else super()._innermost()


def by_vector(batched: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """`batched`, but a dict or a tuple of stacks becomes a list with one container for each vector.

    It is nested, so that it travels to a worker that has no adjfree.
    """

    def function(stack: Array) -> Any:
        images = batched(stack)
        if isinstance(images, Mapping) and not hasattr(images, "dims"):
            rows = zip(*images.values(), strict=True)
            return [dict(zip(images, row, strict=True)) for row in rows]
        shapes = (
            {getattr(part, "shape", ()) for part in images}
            if isinstance(images, tuple | list)
            else ()
        )
        return list(zip(*images, strict=True)) if len(shapes) > 1 else images

    return function


def only_image(images: Any) -> Array:
    """The image in a batch of one."""
    if len(images) != 1:
        raise InputError("a batched function must return the batch as the first axis")
    return getattr(images, "iloc", images)[0]  # type: ignore[no-any-return]
