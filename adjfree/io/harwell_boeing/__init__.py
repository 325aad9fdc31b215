"""Harwell-Boeing files and their successor, Rutherford-Boeing, with their right-hand sides.

SciPy's reader knows only real unsymmetric matrices without right-hand sides.
"""

from typing import Any

import numpy as np
import scipy.sparse

from adjfree.io.faults import Fault
from adjfree.io.harwell_boeing.fortran import Format, Records
from adjfree.io.harwell_boeing.header import MatrixHeader, VectorsHeader, read_header
from adjfree.io.text import Text
from adjfree.io.triplets import assemble, check_sparse_size, stored_twice
from adjfree.io.variables import Variable, check_dense_size
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array


def harwell_boeing_variables(text: Text, wanted: Wanted) -> list[Variable]:
    """A, b and x, under the names that the collection's .mat files give them."""
    records = Records(text.lines(start=2))  # the title may be blank
    matrix, vectors = read_header(records)
    if matrix is None and wanted.kind == "matrix":
        raise Fault(
            "this Rutherford-Boeing file holds only right-hand sides or solutions, and no matrix. "
            "Give it as problem.rhs."
        )
    arrays, indices = {}, None
    if matrix:
        arrays["A"], indices = _read_matrix(records, matrix)
    if vectors and vectors.count:
        arrays["b"] = _read_rhs(records, vectors, indices)
        # The format gives guesses and solutions the length of b, which suits only a square A.
        if vectors.has_solution and arrays["A"].shape[1] == vectors.rows:
            if vectors.has_guess:
                _read_dense(records, vectors, "starting guesses")
            arrays["x"] = _read_dense(records, vectors, "solutions")
        if wanted.name and wanted.name.isdecimal() and 1 <= int(wanted.name) <= vectors.count:
            return [Variable.holding(wanted.name, arrays["b"][:, [int(wanted.name) - 1]])]
    note = " ".join(sorted(records.notes))
    return [Variable.holding(f"Problem.{name}", array, note) for name, array in arrays.items()]


def _read_matrix(records: Records, header: MatrixHeader) -> tuple[Any, Array]:
    """The matrix, and its indices as they are stored."""
    shape = (header.rows, header.rows if header.is_elemental else header.columns)
    dtype = np.dtype(complex if header.field == "c" else float)
    symmetry = header.symmetry
    check_sparse_size((header.rows, header.columns), header.indices, dtype, symmetry, header.line)
    lengths, indices = _read_pattern(records, header, header.columns)
    if header.is_elemental:
        entries = int((lengths.astype(float) ** 2).sum())
        check_sparse_size(shape, entries, dtype, "general", header.line)
        rows, columns = _element_positions(lengths, indices, symmetry)
    else:
        rows, columns = indices, np.repeat(np.arange(header.columns, dtype=np.int32), lengths)
    if header.field == "p":
        values = np.ones(len(rows))
    else:
        values = _read_values(records, len(rows), header.formats[2], dtype.kind == "c", "values")
    if symmetry != "general" and not header.is_elemental and stored_twice(rows, columns).size:
        records.notes.add(
            f"The header says {symmetry}, but both triangles are stored; they are taken as written."
        )
        symmetry = "general"
    matrix, note = assemble(rows, columns, values, shape, symmetry)
    if header.field == "p":
        matrix.data[:] = 1
    elif note and not header.is_elemental:  # elements are meant to overlap
        records.notes.add(note)
    return matrix, indices


def _read_pattern(
    records: Records, header: MatrixHeader | VectorsHeader, columns: int
) -> tuple[Array, Array]:
    """The number of entries in each column, and their rows."""
    pointer_format, index_format, *_ = header.formats
    pointers = records.indices(columns + 1, pointer_format, "column pointers", header.indices + 1)
    lengths = np.diff(pointers)
    if pointers[0] != 0 or pointers[-1] != header.indices or (lengths < 0).any():
        raise Fault(
            f"the column pointers, which end here, must rise from 1 to {header.indices + 1}.",
            records.line,
        )
    return lengths, records.indices(header.indices, index_format, "row indices", header.rows)


def _element_positions(lengths: Array, variables: Array, symmetry: str) -> tuple[Array, Array]:
    """Where the values go: each element is a small dense matrix, or its lower triangle."""
    rows, columns = [variables[:0]], [variables[:0]]
    for element in np.split(variables, np.cumsum(lengths)[:-1]):
        size = len(element)
        if symmetry == "general":
            column, row = np.indices((size, size)).reshape(2, -1)
        else:
            column, row = np.triu_indices(size, int(symmetry == "skew-symmetric"))
        rows.append(element[row])
        columns.append(element[column])
    return np.concatenate(rows), np.concatenate(columns)


def _read_rhs(records: Records, header: VectorsHeader, matrix_indices: Array | None) -> Any:
    what = "right-hand sides"
    if header.organisation == "d":
        return _read_dense(records, header, what)
    shape = (header.rows, header.count)
    if header.organisation == "e" and matrix_indices is not None:
        entries = len(matrix_indices) * header.count
        check_sparse_size(shape, entries, np.dtype(complex), "general", records.line)
        lengths = np.full(header.count, len(matrix_indices))
        rows = np.tile(matrix_indices, header.count)
    else:
        check_sparse_size(shape, header.indices, np.dtype(complex), "general", records.line)
        lengths, rows = _read_pattern(records, header, header.count)
    values = _read_values(records, len(rows), header.formats[-1], header.is_complex, what)
    columns = np.repeat(np.arange(header.count), lengths)
    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)


def _read_dense(records: Records, header: VectorsHeader, what: str) -> Array:
    shape = (header.rows, header.count)
    check_dense_size(shape, np.dtype(complex if header.is_complex else float))
    count = header.rows * header.count
    values = _read_values(records, count, header.formats[-1], header.is_complex, what)
    return values.reshape(shape, order="F")


def _read_values(records: Records, count: int, form: Format, is_complex: bool, what: str) -> Array:
    values = records.numbers(count * (1 + is_complex), form, what)
    return values.view(complex) if is_complex else values
