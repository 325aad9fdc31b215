"""NumPy's .npy and .npz, with SciPy's sparse form. Nothing is ever unpickled."""

import zipfile
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from adjfree.io.faults import Fault, parsing
from adjfree.io.limits import check_size
from adjfree.io.stored import read_npy_header
from adjfree.io.variables import Variable, check_dense_size


def npy_variables(stream: IO[bytes]) -> list[Variable]:
    shape, dtype = _read_header(stream)
    if dtype.kind not in "biufc":
        raise _not_numbers(dtype)
    return [Variable("", shape, partial(_read_npy, stream), has_exact_shape=True)]


def npz_variables(stream: IO[bytes]) -> list[Variable]:
    with parsing(".npz file"):
        archive = zipfile.ZipFile(stream)
        members = {
            name.removesuffix(".npy"): archive.open(name)
            for name in archive.namelist()
            if name.endswith(".npy")
        }
    if not members:
        raise Fault(
            "this is a zip archive or a spreadsheet, but neither .npz nor .xlsx. "
            "Unpack the archive, or save the sheet as .xlsx or as CSV."
        )
    headers = {name: _read_header(member) for name, member in members.items()}
    if {"format", "shape", "data"} <= headers.keys() and headers["format"][1].kind in "SU":
        for shape, dtype in headers.values():
            check_dense_size(shape, dtype)
        unpacked = sum(member.file_size for member in archive.infolist())
        shape = headers["data"][0]
        check_size(shape, int(np.prod(shape)), 2 * unpacked)
        stream.seek(0)
        with parsing("sparse .npz file"):
            return [Variable.holding("", scipy.sparse.load_npz(stream))]
    variables = [
        Variable(name, shape, partial(_read_npy, members[name]), has_exact_shape=True)
        for name, (shape, dtype) in headers.items()
        if dtype.kind in "biufc"
    ]
    if not variables:
        raise _not_numbers(next(iter(headers.values()))[1])
    return variables


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with parsing("NumPy file"):
        stream.seek(0)
        shape, _, dtype = read_npy_header(stream)
    return shape, dtype


def _read_npy(stream: IO[bytes]) -> Any:
    check_dense_size(*_read_header(stream))
    with parsing("NumPy file"):
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
        if stream.read(1):  # reaching the end also verifies an archive's checksum
            raise Fault("more data follows its first array. Save one array to a .npy file.")
    return array


def _not_numbers(dtype: np.dtype[Any]) -> Fault:
    if dtype.hasobject:
        return Fault(
            "it holds pickled Python objects, which are never loaded. Save a numeric array, "
            "or a sparse matrix with scipy.sparse.save_npz."
        )
    return Fault(f"it holds entries of type {dtype}, not numbers.")
