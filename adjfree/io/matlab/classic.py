"""Versions 4 to 7, through SciPy."""

from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from adjfree.io.faults import parsing
from adjfree.io.matlab import NUMERIC_CLASSES
from adjfree.io.matlab.tags import check_tags
from adjfree.io.variables import Variable, check_dense_size


def classic_variables(stream: IO[bytes]) -> list[Variable]:
    variables: list[Variable] = []
    with parsing(".mat file"):
        check_tags(stream)
        for name, shape, kind in scipy.io.whosmat(stream):
            shape = tuple(map(int, shape))
            if kind == "struct" and shape == (1, 1):
                variables += _fields(name, _load_classic(stream, name))
            elif kind in ("sparse", "logical"):  # a logical array may be sparse as well
                variables.append(Variable(name, shape, partial(_load_classic, stream, name)))
            elif kind in NUMERIC_CLASSES and not name.startswith("__"):
                fetch = partial(_load_dense, stream, name, shape, kind)
                variables.append(Variable(name, shape, fetch))
    return variables


def _load_classic(stream: IO[bytes], name: str) -> Any:
    with parsing(".mat file"):
        value = scipy.io.loadmat(stream, variable_names=[name], spmatrix=False)[name]
        if isinstance(value, str):  # SciPy puts its complaint in the place of the array
            raise ValueError(value)
    return value


def _load_dense(stream: IO[bytes], name: str, shape: tuple[int, ...], kind: str) -> Any:
    check_dense_size(shape, np.dtype(NUMERIC_CLASSES[kind]))
    return _load_classic(stream, name)


def _fields(name: str, value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray) and not scipy.sparse.issparse(value):
        return
    if value.dtype.kind in "biufc":
        yield Variable.holding(name, value)
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
