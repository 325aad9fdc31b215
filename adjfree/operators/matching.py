"""Brings one array into the order and the unit of another, or says why that cannot be done."""

from dataclasses import replace
from typing import Any

import numpy as np

from adjfree.core.checks import widened
from adjfree.core.errors import InputError
from adjfree.operators.annotated import Annotated, Axis, holds_annotations, take_apart

_BY_POSITION = "To match by position instead, pass one of them through .to_numpy()"


def read(name: str, value: Any) -> Annotated:
    """`value` taken apart. The items of a list are matched with the first of them."""
    if not isinstance(value, list | tuple):
        return take_apart(name, value)
    if not holds_annotations(value):
        return Annotated(name, _numbers_if_possible(value))
    items = [read(f"item {index} of {name}", item) for index, item in enumerate(value)]
    first = next((item for item in items if item.axes), items[0])
    parts = [matched(item, first) for item in items]
    if len({np.shape(part) for part in parts}) > 1:
        raise InputError(f"the items of {name} differ in shape")
    values = np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else np.stack(parts)
    return Annotated(name, values, (Axis(), *first.axes) if first.axes else (), first.unit)


def matched(item: Annotated, model: Annotated) -> Any:
    """The values of `item`, in the order and the unit of `model`."""
    return in_unit(aligned(item, model.axes, model.name), model.unit, model.name)


def aligned(item: Annotated, axes: tuple[Axis, ...], owner: str) -> Annotated:
    """`item` laid out along the axes of `owner`. Where either has no labels, position decides."""
    if not item.axes or not axes:
        return item
    values, own = _same_dimensions(item, axes, owner)
    for place, (mine, wanted) in enumerate(zip(own, axes, strict=True)):
        if mine.labels is not None and wanted.labels is not None:
            order = _order(mine.labels, wanted.labels, f"{item.name} and {owner}")
            values = values if order is None else values.take(order, axis=place)
    return replace(item, values=values, axes=axes)


def in_unit(item: Annotated, unit: Any, owner: str) -> Any:
    """The values of `item` in the unit of `owner`; None stands for plain numbers."""
    if item.unit is None and unit is None:
        return item.values
    factor = _factor(item.unit, unit)
    # Percent or degrees against plain numbers could be meant either way.
    if factor is None or (factor != 1 and (item.unit is None or unit is None)):
        raise InputError(
            f"{item.name} has {_described(item.unit)}, but {owner} has {_described(unit)}. "
            "Convert to units that fit each other, and pass the numbers (.magnitude or .value)"
        )
    return item.values if factor == 1 else item.values * factor


def _numbers_if_possible(items: Any) -> Any:
    """What is no array of numbers stays as it came, for the check that will name it."""
    try:
        array = widened(np.asarray(items))
    except (TypeError, ValueError):
        return items
    return array if array.dtype.kind in "biufc" else items


def _same_dimensions(item: Annotated, axes: tuple[Axis, ...], owner: str) -> tuple[Any, list[Axis]]:
    """Transposed by name, with an axis of length 1 for each dimension that `item` lacks."""
    values, own = np.asanyarray(item.values), list(item.axes)
    names, wanted = ([axis.name for axis in each] for each in (own, axes))
    named, known = ({name for name in each if name is not None} for each in (names, wanted))
    if named and known:
        if not named <= known or names.count(None) > wanted.count(None):
            raise InputError(
                f"{item.name} has the dimensions {tuple(names)}, but {owner} has "
                f"{tuple(wanted)}. {_BY_POSITION}"
            )
        places: list[int] = []
        for name in wanted:
            if not (free := [i for i, n in enumerate(names) if n == name and i not in places]):
                values, own, names = values[..., None], [*own, Axis(name)], [*names, name]
                free = [len(names) - 1]
            places.append(free[0])
        return values.transpose(places), [own[place] for place in places]
    if len(own) == len(axes):
        return values, own
    # A Series goes with a table of one column.
    if len(own) == 2 and len(axes) == 1 and values.shape[1] == 1:
        return values[:, 0], own[:1]
    if len(own) == 1 and len(axes) == 2:
        return values[:, None], [*own, Axis()]
    raise InputError(
        f"{item.name} has {len(own)} labelled axes, but {owner} has {len(axes)}. {_BY_POSITION}"
    )


def _order(labels: Any, wanted: Any, who: str) -> Any:
    """Where each wanted label is; None if they are in that order already."""
    if labels.equals(wanted):
        return None
    if not (labels.is_unique and wanted.is_unique):
        raise InputError(f"the labels of {who} differ, and some are repeated. {_BY_POSITION}")
    if labels.nlevels == wanted.nlevels > 1 and set(labels.names) == set(wanted.names) - {None}:
        labels = labels.reorder_levels(wanted.names)
    order = labels.get_indexer(wanted) if labels.nlevels == wanted.nlevels else None
    if order is None or len(labels) != len(wanted) or (order < 0).any():
        stray = min(set(labels) ^ set(wanted), key=str, default=None)
        raise InputError(f"the labels of {who} differ: only one has {stray!r}. {_BY_POSITION}")
    return order


def _factor(unit: Any, target: Any) -> float | None:
    """What turns numbers in `unit` into numbers in `target`; None if no factor does, as for °C."""
    if unit is None:
        return _factor(target, None)  # only whether it is 1 matters
    text = "" if target is None else str(target)  # text also crosses between unit registries
    if str(unit) == text:
        return 1.0
    try:
        one, zero = (take_apart("", (unit * size).to(text)).values for size in (1.0, 0.0))
    except (TypeError, ValueError, AttributeError):
        return None
    return None if zero else float(one)


def _described(unit: Any) -> str:
    return "no unit" if unit is None else f"the unit {unit}"
