"""Checks of single arguments, shared by `solve` and the strategies."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array

_USER_DEFINED = 2  # NumPy's `isbuiltin` for a type that another library has registered


def number(name: str, value: object, *, positive: bool = False) -> float:
    """`value` as a finite float that is at least zero, or above it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        real = float(value)
        if math.isfinite(real) and (real > 0 if positive else real >= 0):
            return real
    bound = "above 0" if positive else "of at least 0"
    raise InputError(f"{name} must be a finite number {bound}, not {value!r}")


def count(name: str, value: object, *, least: int = 0) -> int:
    """`value` as an integer; 1e6 counts as one."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        real = float(value)
        if real.is_integer() and real >= least:
            return int(real)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def shape(name: str, value: Any) -> tuple[int, ...]:
    sizes = value if np.iterable(value) and not isinstance(value, str) else [value]
    return tuple(count(f"each size in {name}", size, least=1) for size in sizes)


def function(name: str, value: object) -> Callable[..., Any]:
    if not callable(value):
        raise InputError(f"{name} must be a function, not a {type(value).__name__}")
    return value


def widened(value: Any) -> Any:
    """An array of a type that NumPy lacks, such as bfloat16, as float32; anything else as it is."""
    dtype = getattr(value, "dtype", None)
    is_foreign = isinstance(dtype, np.dtype) and dtype.isbuiltin == _USER_DEFINED
    if is_foreign and np.can_cast(value.dtype, np.float32):
        return np.asanyarray(value).astype(np.float32)
    return value


def numeric_array(name: str, value: object) -> Array:
    """`value` as a non-empty array of numbers. It may share memory with `value`."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or drop them")
    try:
        array = np.asarray(widened(value))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"{name} must hold numbers, but it is a {type(value).__name__} of type {array.dtype}"
        )
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    return array


def finite_array(name: str, value: object) -> Array:
    """A `numeric_array` without NaN or inf."""
    array = numeric_array(name, value)
    # The sum needs no temporary array; only if it is not finite is each entry looked at.
    with np.errstate(all="ignore"):
        if not np.isfinite(array.sum()) and not (finite := np.isfinite(array)).all():
            raise InputError(f"{name} holds NaN or inf, {first_index(~finite, array.shape)}")
    return array


def broadcast(name: str, value: Any, shape: tuple[int, ...], owner: str) -> Array:
    """A new flat real array from a number, or from an array that broadcasts to `owner`'s shape."""
    array = numeric_array(name, value)
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, not complex")
    if same_layout(array.shape, shape):
        return array.astype(float).reshape(-1)
    # With fewer axes, NumPy's broadcasting would have to guess between rows and columns.
    if array.size == 1 or (
        array.ndim == len(shape)
        and all(size in (1, full) for size, full in zip(array.shape, shape, strict=True))
    ):
        return np.full(shape, array.item() if array.size == 1 else array, float).reshape(-1)
    raise InputError(f"{name} have the shape {array.shape}, but {owner} has the shape {shape}")


def first_index(flags: Array, shape: tuple[int, ...]) -> str:
    """The words that point to the first true flag in an array of this shape."""
    return f"first at index {[int(index) for index in np.unravel_index(flags.argmax(), shape)]}"


def same_layout(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether two shapes order the same entries alike: (6,) and (2, 3) do, (3, 2) does not."""
    one, other = ([size for size in sizes if size != 1] for sizes in (first, second))
    return math.prod(one) == math.prod(other) and (one == other or min(len(one), len(other)) <= 1)
