"""Versions 4 to 7, through SciPy."""

from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from adjfree.io.faults import Fault, listed, parsing, quoted
from adjfree.io.matlab import NUMERIC_CLASSES
from adjfree.io.matlab.tags import BYTE_ORDERS, HEADER_BYTES, Element, elements
from adjfree.io.variables import Variable, check_dense_size
from adjfree.io.wanted import Wanted


def classic_variables(stream: IO[bytes], wanted: Wanted) -> list[Variable]:
    with parsing(".mat file"):
        stream.seek(HEADER_BYTES - 2)
        order = BYTE_ORDERS.get(stream.read(2))
        stream.seek(0)
        if order is None or 0 in stream.read(4):
            return _version_4_variables(stream)
        # scipy.io.whosmat fails on strings, tables and dates.
        by_name: dict[str, Element] = {}
        for element in elements(stream, order):
            by_name.setdefault(element.header.name, element)  # SciPy loads the first of a name
    by_name.pop("", None)  # MATLAB's own store for the content of objects
    variables: list[Variable] = []
    for name, element in by_name.items():
        shape, kind = element.header.shape, element.header.kind
        if kind == "struct" and shape == (1, 1):
            variables += _fields(name, _load(stream, name, shape, kind, element))
        elif kind == "sparse" or kind in NUMERIC_CLASSES:
            fetch = partial(_load, stream, name, shape, kind, element)
            variables.append(Variable(name, shape, fetch))
    objects = {name: each.header.object_class for name, each in by_name.items()}
    if objects.get(wanted.name or "") or (not variables and any(objects.values())):
        names = [wanted.name] if wanted.name and objects.get(wanted.name) else objects
        found = listed([f"{quoted(name)} ({objects[name]})" for name in names if objects[name]])
        raise Fault(
            f"found no array of numbers, but MATLAB objects: {found}. Only MATLAB reads those; "
            "convert them there, as with table2array or double, and save again."
        )
    return variables


def _version_4_variables(stream: IO[bytes]) -> list[Variable]:
    stream.seek(0)
    found = [(name, tuple(map(int, shape)), kind) for name, shape, kind in scipy.io.whosmat(stream)]
    return [
        Variable(name, shape, partial(_load, stream, name, shape, kind))
        for name, shape, kind in found
        if kind != "char"
    ]


def _load(
    stream: IO[bytes], name: str, shape: tuple[int, ...], kind: str, element: Element | None = None
) -> Any:
    if kind in NUMERIC_CLASSES:
        check_dense_size(shape, np.dtype(NUMERIC_CLASSES[kind]))
    with parsing(".mat file"):
        if element:
            element.check()
        value = scipy.io.loadmat(stream, variable_names=[name], spmatrix=False)[name]
        if isinstance(value, str):  # SciPy puts its complaint in the place of the array
            raise ValueError(value)
    return value


def _fields(name: str, value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray) and not scipy.sparse.issparse(value):
        return
    if value.dtype.kind in "biufc":
        yield Variable.holding(name, value)
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
