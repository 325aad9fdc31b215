"""Takes apart arrays with labels, masks or units, without importing their libraries."""

import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from adjfree.core.checks import widened
from adjfree.core.errors import InputError


class Axis(NamedTuple):
    name: Hashable = None  # xarray's dimension
    labels: Any = None  # a pandas Index


@dataclass(frozen=True, eq=False)
class Annotated:
    """Numbers, and what `numpy.asarray` would have dropped from them.

    `values` is a masked array if there is a mask, and is not checked: it may be any object.
    """

    name: str  # as messages call it
    values: Any
    axes: tuple[Axis, ...] = ()  # one for each axis, or none
    unit: Any = None

    @property
    def is_bare(self) -> bool:
        return not self.axes and self.unit is None and not np.ma.isMaskedArray(self.values)


def take_apart(name: str, value: Any) -> Annotated:
    if type(value) is np.ndarray:
        return Annotated(name, widened(value))
    if _is(value, "pandas", "Series") or _is(value, "pandas", "DataFrame"):
        axes = tuple(Axis(labels=labels) for labels in value.axes)
        return Annotated(name, _table_values(name, value), axes)
    if _is(value, "xarray", "DataArray"):
        axes = tuple(Axis(dim, value.indexes.get(dim)) for dim in value.dims)
        return replace(take_apart(name, value.data), axes=axes)
    if _is(value, "xarray", "Dataset"):
        raise InputError(f"{name} is an xarray Dataset; pick one of its variables")
    if _is(value, "astropy.utils.masked", "Masked"):
        inner = take_apart(name, value.unmasked)
        return replace(inner, values=np.ma.array(inner.values, mask=value.mask))
    if _is(value, "astropy.nddata", "NDData"):
        mask = np.ma.nomask if value.mask is None else value.mask
        return Annotated(name, np.ma.array(value.data, mask=mask), unit=value.unit)
    unit = getattr(value, "unit", getattr(value, "units", None))
    if hasattr(value, "shape") or hasattr(value, "magnitude"):
        if np.ma.isMaskedArray(value):  # of a quantity or a table's column, too
            plain = np.ma.array(np.asarray(value), mask=np.ma.getmask(value))
            return Annotated(name, plain, unit=getattr(value.data, "unit", _real_unit(unit)))
        if _real_unit(unit) is not None:
            numbers = value.magnitude if hasattr(value, "magnitude") else value
            return Annotated(name, _as_array(numbers), unit=unit)
    return Annotated(name, widened(value))


def holds_annotations(items: Sequence[Any]) -> bool:
    """Whether something in a nested list has labels, a mask or a unit."""
    if set(map(type, items)) <= {float, int, complex, np.float64, np.ndarray}:
        return False
    return any(
        holds_annotations(item)
        if isinstance(item, list | tuple)
        else not take_apart("an item", item).is_bare
        for item in items
    )


def _is(value: Any, module: str, kind: str) -> bool:
    """No object is of a class whose module has not been imported."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def _real_unit(unit: Any) -> Any:
    """Text is only a note, as on a netCDF variable: nothing can be converted with it."""
    return None if isinstance(unit, str) else unit


def _as_array(numbers: Any) -> Any:
    return numbers if np.ma.isMaskedArray(numbers) else np.asarray(numbers)


def _table_values(name: str, table: Any) -> Any:
    """The columns in their common type, with pandas' NA as a mask."""
    frame = (table.to_frame() if table.ndim == 1 else table).infer_objects()
    kinds = set()
    for column, dtype in frame.dtypes.items():
        where = name if table.ndim == 1 else f"the column {column!r} of {name}"
        if hasattr(dtype, "units"):
            raise InputError(f"{where} has the unit {dtype.units}; pass its numbers alone")
        kind = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
        if dtype.kind not in "biufc":
            raise InputError(f"{where} must hold numbers, but its type is {dtype}")
        kinds.add(kind)
    common = np.result_type(*kinds, bool)
    nullable = [hasattr(dtype, "numpy_dtype") for dtype in frame.dtypes]
    missing = frame.isna().to_numpy(bool) & np.array(nullable, bool) if any(nullable) else None
    if missing is None or not missing.any():
        return frame.to_numpy(common).reshape(table.shape)
    values = frame.to_numpy(np.result_type(common, np.float32), na_value=np.nan)
    return np.ma.array(values, mask=missing).reshape(table.shape)
