"""MATLAB's .mat: versions 4 to 7 through SciPy, 7.3 through h5py. Fields are named "s.field"."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from adjfree.io.faults import parsing
from adjfree.io.limits import check_size
from adjfree.io.matlab_tags import check_tags
from adjfree.io.variables import Variable, check_dense_size

_NUMERIC_CLASSES = {
    "double": "f8",
    "single": "f4",
    "logical": "u1",
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
}
_DEEPEST_STRUCT = 8  # HDF5 groups can contain themselves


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
            elif kind in _NUMERIC_CLASSES and not name.startswith("__"):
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
    check_dense_size(shape, np.dtype(_NUMERIC_CLASSES[kind]))
    return _load_classic(stream, name)


def _fields(name: str, value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray) and not scipy.sparse.issparse(value):
        return
    if value.dtype.kind in "biufc":
        yield Variable.holding(name, value)
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())


@contextmanager
def hdf5_variables(stream: IO[bytes]) -> Iterator[list[Variable]]:
    import h5py  # slow to import, and few files need it

    with parsing(".mat file"):
        file = h5py.File(stream, "r")
    with file:
        with parsing(".mat file"):
            variables = list(_members(file, ""))
        yield variables


def _members(group: Any, prefix: str) -> Iterator[Variable]:
    import h5py

    for key in group:
        # "#refs#" holds the contents of cells; a link could lead into another file.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            yield Variable(name, shape, partial(_read_sparse, node, shape))
        elif isinstance(node, h5py.Group):
            if kind == "struct" and name.count(".") < _DEEPEST_STRUCT:
                yield from _members(node, f"{name}.")
        elif kind in _NUMERIC_CLASSES:
            shape = (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]
            yield Variable(name, shape, partial(_read_dataset, node))


def _read_dataset(dataset: Any) -> Any:
    with parsing(".mat file"):
        dtype = dataset.dtype
        if dtype.names:
            dtype = np.result_type(dtype["real"], np.complex64)
            check_dense_size(dataset.shape[::-1], dtype)
            parts = np.dtype([(part, np.finfo(dtype).dtype) for part in ("real", "imag")])
            return dataset.astype(parts)[...].view(dtype).T
        check_dense_size(dataset.shape[::-1], dtype)
        return dataset[...].T  # MATLAB stores columns first


def _read_sparse(group: Any, shape: tuple[int, int]) -> Any:
    with parsing(".mat file"):
        entries = len(group["data"]) if "data" in group else 0  # a zero matrix has no data
        check_size(shape, entries, 40 * entries + 8 * sum(shape))
        if not entries:
            return scipy.sparse.csc_array(shape)
        rows, starts = (_read_dataset(group[key]) for key in ("ir", "jc"))
        return scipy.sparse.csc_array((_read_dataset(group["data"]), rows, starts), shape=shape)
