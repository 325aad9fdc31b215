"""Restates a problem whose x0 is a dict for one array of unknowns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adjfree.api.arguments import Statement
from adjfree.api.bounds import checked_bounds
from adjfree.core import checks
from adjfree.core.errors import InputError, OperatorError
from adjfree.core.operator import Operator
from adjfree.linalg.arrays import Array
from adjfree.operators.function import FunctionOperator
from adjfree.operators.matching import in_unit
from adjfree.operators.parts import Parts, is_dict, like_part


@dataclass(frozen=True, eq=False)
class _Sides:
    """Flat bounds under SciPy's names, which cannot be mistaken for one pair for each unknown."""

    lb: Array
    ub: Array


def with_packed_x(given: Statement) -> Statement:
    """With arrays in place of the dicts, and with `x_parts`. Other statements stay as they are."""
    if not is_dict(given.x0):
        for name in ("bounds", "truth"):
            if is_dict(getattr(given, name)):
                raise InputError(f"{name} is a dict, so x0 must be one too")
        return given
    if given.x_shape is not None:
        raise InputError("x0 is a dict, which tells the shapes; leave out x_shape")
    parts = _parts(_in_order_of_columns(given.x0, given.A))
    return replace(
        given,
        A=_taking_parts(given.A, parts),
        x_shape=parts.packing.shape,
        x0=parts.packing.pack([item.values for item in parts.items]),
        truth=parts.packed("truth", given.truth) if is_dict(given.truth) else given.truth,
        guide=_returning_packed("guide", given.guide, parts),
        adjoint=_returning_packed("adjoint", given.adjoint, parts),
        bounds=_bounds(given.bounds, parts),
        x_parts=parts,
    )


def _in_order_of_columns(x0: Any, A: Any) -> Any:
    """A table whose columns have the names of x0 decides their order."""
    columns = list(A.columns) if hasattr(A, "iloc") and hasattr(A, "columns") else []
    return {name: x0[name] for name in columns} if set(columns) == set(x0) else x0


def _parts(x0: Any) -> Parts:
    parts = Parts.of("x0", x0)
    arrays = [checks.finite_array(item.name, in_unit(item, None, "x")) for item in parts.items]
    items = tuple(
        replace(item, values=array, unit=None)
        for item, array in zip(parts.items, arrays, strict=True)
    )
    # A real part stays real beside complex ones, which then become pairs of real unknowns.
    keys = parts.packing.keys
    paired = tuple(key for key, array in zip(keys, arrays, strict=True) if array.dtype.kind == "c")
    packing = parts.packing if paired == keys else replace(parts.packing, paired=paired)
    return Parts(parts.name, packing, items)


def _taking_parts(A: Any, parts: Parts) -> Any:
    """A function is handed the dict. A matrix or another operator takes the packed vector."""
    shape = parts.packing.shape
    if callable(A) and not isinstance(A, Operator) and not hasattr(A, "matvec"):
        A = FunctionOperator(A, shape)
    if not isinstance(A, FunctionOperator):
        return A
    if A.shape[1] != (count := parts.packing.slices[-1].stop):
        raise InputError(
            f"x0 has {count} unknowns in all, so {type(A).__name__} needs x_shape={count}, "
            f"not {A.x_shape}"
        )
    adjoint = _returning_packed("adjoint", A._adjoint, parts)
    return A._composed(parts.packing.unpacker(), shape, adjoint)


def _returning_packed(who: str, function: Any, parts: Parts) -> Any:
    if not callable(function):
        return function
    original: Callable[[Any], Any] = function

    def returning_packed(y: Any) -> Any:
        x = original(y)
        try:
            return parts.packed(f"what the {who} returned", x) if is_dict(x) else x
        except InputError as error:
            raise OperatorError(str(error)) from None

    return returning_packed


def _bounds(bounds: Any, parts: Parts) -> Any:
    """From {name: (low, high)}, or from (low, high) with a dict on either side."""
    count = len(parts.items)
    if is_dict(bounds):
        pairs = [pair for _, pair in parts.entries("bounds", bounds, partial=True)]
    elif isinstance(bounds, list | tuple) and len(bounds) == 2 and _is_by_part(bounds, parts):
        low, high = (
            [value for _, value in parts.entries("a side of bounds", side, partial=True)]
            if is_dict(side)
            else [side] * count
            for side in bounds
        )
        pairs = list(zip(low, high, strict=True))
    else:
        return bounds
    sides = np.repeat([[-np.inf], [np.inf]], parts.packing.slices[-1].stop, axis=1)
    packing = parts.packing
    for key, pair, own, place in zip(packing.keys, pairs, parts.items, packing.slices, strict=True):
        try:
            if isinstance(pair, list | tuple):
                pair = tuple(like_part("a bound", side, own) for side in pair)
            box = None if pair is None else checked_bounds(pair, own.values.shape)
            if box is not None and own.values.dtype.kind == "c":
                raise InputError("bounds need real unknowns, but this part is complex")
        except InputError as error:
            raise InputError(f"for {key!r}, {error}") from None
        if box is not None:
            sides[:, place] = box
    return _Sides(*sides)


def _is_by_part(sides: Any, parts: Parts) -> bool:
    """Beside a complex part even plain numbers are, so that they are refused for that part."""
    return any(map(is_dict, sides)) or bool(parts.packing.paired)
