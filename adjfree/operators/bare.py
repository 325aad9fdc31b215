"""Turns what users' code returns into bare arrays, honouring labels, masks and units."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from adjfree.core.checks import widened
from adjfree.core.errors import InputError, OperatorError
from adjfree.core.operator import Operator
from adjfree.linalg.arrays import Array
from adjfree.operators.annotated import Annotated
from adjfree.operators.function import FunctionOperator
from adjfree.operators.matching import matched, read
from adjfree.operators.parts import Parts, is_in_parts

_IMAGE = "what the operator returned"


class BareOperator(Operator):
    """`inner`, with each image in the order and the unit of `b`.

    Without `b`, the first image stands in for it, and masked entries count as zeros. An image
    that is a dict or a tuple is packed like `b_parts`.
    """

    def __init__(
        self,
        inner: Operator,
        b: Annotated | None = None,
        x: Annotated | None = None,
        *,
        b_parts: Parts | None = None,
    ) -> None:
        self.inner, self.shape, self.dtype = inner, inner.shape, inner.dtype
        self._b, self._x, self._has_data = b, x, b is not None
        self._b_parts = b_parts

    @property
    def x_shape(self) -> tuple[int, ...]:
        return self.inner.x_shape

    @property
    def b_part_shapes(self) -> tuple[tuple[int, ...], ...]:
        """Without `b`, they are known once the first image has come."""
        if self._b_parts is None or len(self._b_parts.items) == 1:
            return self.inner.b_part_shapes
        return self._b_parts.packing.shapes

    @property
    def concurrency(self) -> int:
        return self.inner.concurrency

    @property
    def has_adjoint(self) -> bool:
        return self.inner.has_adjoint

    def apply(self, x: Array) -> Array:
        return self._bare(self.inner.apply(x))

    def apply_many(self, rows: Array) -> Array:
        if self.concurrency == 1:
            return super().apply_many(rows)
        return self._bare_batch(self.inner.apply_many(rows))

    def columns(self, indices: Array, dtype: np.dtype[Any]) -> Array:
        if self.concurrency == 1:
            return super().columns(indices, dtype)
        return self._bare_batch(self.inner.columns(indices, dtype))

    def adjoint(self, y: Array) -> Array:
        if self._b_parts is not None and isinstance(self.inner, FunctionOperator):
            y = self._b_parts.packing.unpack(y)
        return like_x("adjoint", self.inner.adjoint(y), self._x)

    def _innermost(self) -> tuple[Callable[[Array], Any], tuple[int, ...]]:
        function, shape = self.inner._innermost()

        def apply(x: Array) -> Any:
            image = function(x)
            is_plain = type(image) is np.ndarray and image.dtype.isbuiltin == 1
            return image if is_plain else self._bare(image)

        return apply, shape

    def _bare_batch(self, images: Any) -> Array:
        if type(images) is np.ndarray:
            if images.ndim and len(images):
                self._bare(images[0])
            return np.asarray(widened(images))
        has_parts = isinstance(images, list | tuple) and any(map(is_in_parts, images[:1]))
        if not (has_parts or hasattr(images, "dims") or hasattr(images, "iloc")):
            whole = read(_IMAGE, images)
            if whole.is_bare:
                return self._bare_batch(np.asarray(images))
        rows = getattr(images, "iloc", images)
        return np.array([self._bare(rows[index]) for index in range(len(images))])

    def _bare(self, image: Any) -> Array:
        try:
            item = read(_IMAGE, self._packed(image))
            if self._b is None:
                self._b = replace(item, name="its first result", values=None)
            if self._has_data:
                refuse_several_columns(getattr(item.values, "size", 0), self._b)
            return self._filled(matched(item, self._b), self._b)
        except InputError as error:
            raise OperatorError(str(error)) from None

    def _packed(self, image: Any) -> Any:
        if self._b_parts is None and is_in_parts(image):
            if self._b is not None:
                raise InputError(
                    f"{_IMAGE} is a {type(image).__name__} of parts, but {self._b.name} is one "
                    "array; give b in the same container"
                )
            self._b_parts = Parts.of("its first result", image)
        if self._b_parts is None or not self._b_parts.fits(image):
            return image
        return self._b_parts.packed(_IMAGE, image)

    def _filled(self, image: Any, b: Annotated) -> Array:
        if not np.ma.isMaskedArray(image):
            return image  # type: ignore[no-any-return]
        if self._has_data and image.size == np.size(b.values):
            lacking = np.ma.getmaskarray(image).ravel() & ~np.ma.getmaskarray(b.values).ravel()
            if lacking.any():
                where = [int(i) for i in np.unravel_index(lacking.argmax(), image.shape)]
                raise InputError(
                    f"{_IMAGE} is masked where b is not, first at index {where}. To leave those "
                    "entries out of the fit, mask them in b too"
                )
        return np.asarray(image.filled(0))


def like_x(who: str, value: Any, x: Annotated | None) -> Array:
    """What a guide or an adjoint returned, in the order of x."""
    if type(value) is np.ndarray:
        return np.asarray(widened(value))
    try:
        item = read(f"what the {who} returned", value)
        values = matched(item, x or Annotated("x", None))
    except InputError as error:
        raise OperatorError(str(error)) from None
    # A masked entry is one that the data say nothing about.
    return values.filled(0) if np.ma.isMaskedArray(values) else values


def refuse_several_columns(rows: int, b: Annotated) -> None:
    """For a table of right-hand sides, where A gives `rows` numbers."""
    shape: tuple[int, ...] = getattr(b.values, "shape", ())
    if len(shape) == 2 and rows in shape and min(shape) > 1:
        count, table = (shape[1], "b.T") if shape[0] == rows else (shape[0], "b")
        if b.axes and b.axes[0].name is None:  # a DataFrame, which iterates over its names
            table = f"[row for _, row in {table}.iterrows()]"
        raise InputError(
            f"b has the shape {shape}, but A gives {rows} numbers. For {count} right-hand "
            f"sides, call solve_many(A, {table}), which pays for A only once"
        )
