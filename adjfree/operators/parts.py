"""Reads a dict or a tuple of arrays, and matches other such containers with it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.packing import Packing
from adjfree.linalg.arrays import Array
from adjfree.operators.annotated import Annotated
from adjfree.operators.matching import aligned, in_unit, matched, read


def is_dict(value: Any) -> bool:
    """A DOK matrix and an xarray Dataset are mappings too, but are no containers of parts."""
    return isinstance(value, Mapping) and not hasattr(value, "shape") and not hasattr(value, "dims")


def is_in_parts(value: Any) -> bool:
    """Whether it is a dict, or a sequence of arrays that cannot be stacked.

    A nested list of bare numbers with uneven rows is more likely a slip, and does not count.
    """
    if not isinstance(value, list | tuple):
        return is_dict(value)
    if isinstance(value, list) and not any(getattr(item, "ndim", 0) for item in value):
        return False
    try:
        return len({np.shape(item) for item in value}) > 1
    except ValueError:
        return False


@dataclass(frozen=True, eq=False)
class Parts:
    """x0 or b in parts. `items` keep the labels, the mask and the unit of each."""

    name: str
    packing: Packing
    items: tuple[Annotated, ...]

    @classmethod
    def of(cls, name: str, container: Any) -> "Parts":
        named = dict(container if is_dict(container) else enumerate(container))
        if not named:
            raise InputError(f"{name} is an empty dict")
        items = tuple(read(_label(name, key), value) for key, value in named.items())
        items = tuple(replace(item, values=_numbers(item.name, item.values)) for item in items)
        shapes = tuple(item.values.shape for item in items)
        return cls(name, Packing(tuple(named), shapes, is_dict(container)), items)

    def fits(self, value: Any) -> bool:
        """Whether `value` is meant part by part, and not as one array."""
        if self.packing.is_dict or not isinstance(value, list | tuple):
            return is_in_parts(value)
        return len(value) == len(self.items) or is_in_parts(value)

    def entries(self, name: str, container: Any, *, partial: bool = False) -> list[tuple[str, Any]]:
        """The name and the value of each part of `container`, in our order.

        With `partial`, a dict may lack keys, whose values are then None.
        """
        keys = self.packing.keys
        if is_dict(container) != self.packing.is_dict:
            kind = "dict" if self.packing.is_dict else "tuple"
            raise InputError(f"{name} is a {type(container).__name__}, but {self.name} is a {kind}")
        if not self.packing.is_dict:
            if len(container) != len(keys):
                raise InputError(
                    f"{name} has {len(container)} parts, but {self.name} has {len(keys)}"
                )
            container = dict(enumerate(container))
        if not set(container) <= set(keys) or not (partial or len(container) == len(keys)):
            raise InputError(
                f"{name} has the keys {list(container)}, but {self.name} has {list(keys)}"
            )
        return [(_label(name, key), container.get(key)) for key in keys]

    def packed(self, name: str, container: Any) -> Array:
        """A container like ours as one array, each part in the order and the unit of ours."""
        arrays = []
        for (label, value), own in zip(self.entries(name, container), self.items, strict=True):
            array = _numbers(label, matched(read(label, value), own))
            if not checks.same_layout(array.shape, own.values.shape):
                raise InputError(
                    f"{label} has the shape {array.shape}, but {own.name} has the shape "
                    f"{own.values.shape}"
                )
            arrays.append(array)
        return self.packing.pack(arrays)

    def broadcast(self, name: str, value: Any, default: float) -> Array:
        """A flat real array from one number, or from a number or an array for each part.

        A part that is absent or None gets `default`. Both places of a pair get the same value.
        """
        if not self.fits(value):
            return checks.broadcast(name, value, self.packing.shape, self.name)
        flat = []
        entries = self.entries(name, value, partial=True)
        for key, (label, part), own in zip(self.packing.keys, entries, self.items, strict=True):
            plain = default if part is None else like_part(label, part, own)
            spread = checks.broadcast(label, plain, own.values.shape, own.name)
            flat.append(spread.repeat(2 if key in self.packing.paired else 1))
        return np.concatenate(flat)


def like_part(name: str, value: Any, own: Annotated) -> Any:
    """Plain numbers, in the order of the part `own`."""
    return in_unit(aligned(read(name, value), own.axes, own.name), None, "x")


def _label(name: str, key: Hashable) -> str:
    return f"{name}[{key!r}]" if " " not in name else f"part {key!r} of {name}"


def _numbers(name: str, values: Any) -> Array:
    if np.ma.isMaskedArray(values):
        checks.numeric_array(name, values.data)
        return values
    return checks.numeric_array(name, values)
