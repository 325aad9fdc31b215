"""Version 7.3, which is HDF5, through h5py."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse

from adjfree.io.faults import parsing
from adjfree.io.limits import check_size
from adjfree.io.matlab import NUMERIC_CLASSES
from adjfree.io.variables import Variable, check_dense_size

_BYTES_PER_SPARSE_ENTRY = 40  # as it is stored, as CSC and as CSR


@contextmanager
def hdf5_variables(stream: IO[bytes]) -> Iterator[list[Variable]]:
    import h5py  # slow to import, and few files need it

    with parsing(".mat file"):
        file = h5py.File(stream, "r")
    with file:
        with parsing(".mat file"):
            variables = list(_members(file, "", set()))
        yield variables


def _members(group: Any, prefix: str, seen: set[Any]) -> Iterator[Variable]:
    import h5py

    seen.add(group.id)  # a damaged group can contain itself, or one group many times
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
            if kind == "struct" and node.id not in seen:
                yield from _members(node, f"{name}.", seen)
        elif kind in NUMERIC_CLASSES:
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
        check_size(shape, entries, _BYTES_PER_SPARSE_ENTRY * entries + 8 * sum(shape))
        if not entries:
            return scipy.sparse.csc_array(shape)
        rows, starts = (_read_dataset(group[key]) for key in ("ir", "jc"))
        return scipy.sparse.csc_array((_read_dataset(group["data"]), rows, starts), shape=shape)
