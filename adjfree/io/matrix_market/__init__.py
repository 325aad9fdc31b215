"""Matrix Market files. `quick` reads plain entries; any others, and all faults, are read here."""

from itertools import islice
from typing import Any

import numpy as np

from adjfree.io.faults import Fault, quoted, spelled
from adjfree.io.limits import check_size
from adjfree.io.matrix_market.header import (
    Header,
    data_lines,
    entry_lines,
    read_header,
    without_comments,
)
from adjfree.io.matrix_market.quick import read_plain_entries
from adjfree.io.numerals import parse_plain, read_number
from adjfree.io.text import Text
from adjfree.io.triplets import MIRRORS, assemble, check_sparse_size, stored_twice
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array


def read_market(text: Text, wanted: Wanted) -> tuple[Any, str]:
    """The matrix, dense or CSR as the file is, and a note on anything unusual in it."""
    header = read_header(text)
    _check_promise(header)
    rows, columns, values = read_plain_entries(text, header) or _read_entries(text, header, wanted)
    if not header.indices:
        return _dense(values, header), ""
    if header.symmetry != "general":
        _check_one_triangle(rows, columns, text, header)
    return assemble(rows, columns, values, header.shape, header.symmetry)


def _check_promise(header: Header) -> None:
    if header.indices:
        check_sparse_size(header.shape, header.entries, header.dtype, header.symmetry, header.line)
    else:
        entries = header.shape[0] * header.shape[1]
        held = header.entries + entries * (header.symmetry != "general")
        check_size(header.shape, entries, held * header.dtype.itemsize, header.line)


def _read_entries(text: Text, header: Header, wanted: Wanted) -> tuple[Array, Array, Array]:
    """Rows and columns counted from 0, and values."""
    indices = np.zeros((2, header.entries if header.indices else 0), np.int32)
    values = np.empty(header.entries, header.dtype)
    count = 0
    for first, block in text.blocks(header.line + 1):
        content = without_comments(block)
        rows = _parse_block(first, content, header.width, wanted)
        end = count + len(rows)
        if end > header.entries:
            raise Fault(
                f"there are more entries than the {header.entries:,} of line {header.line}.",
                _line_of(header.entries, text, header),
            )
        for axis in range(header.indices):
            index = rows[:, axis]
            wrong = (index < 1) | (index > header.shape[axis]) | (index != np.rint(index))
            if wrong.any():
                raise Fault(
                    f"{index[wrong][0]:.15g} is not a {('row', 'column')[axis]} of a matrix of "
                    f"{spelled(header.shape)}; indices count from 1.",
                    _line_of(count + int(wrong.argmax()), text, header),
                )
            indices[axis, count:end] = index - 1
        parts = np.ascontiguousarray(rows[:, header.indices :])
        values[count:end] = 1 if header.field == "pattern" else parts.view(header.dtype)[:, 0]
        count = end
    if count < header.entries:
        raise Fault(
            f"this line promises {header.entries:,} entries, but the file ends after {count:,}; "
            "it is truncated.",
            header.line,
        )
    return indices[0], indices[1], values


def _parse_block(first: int, block: str, width: int, wanted: Wanted) -> Array:
    rows = parse_plain(block, width)
    if rows is None:
        lines = entry_lines(first, block)
        rows = np.array([_parse_line(*line, width, wanted) for line in lines]).reshape(-1, width)
    return rows


def _parse_line(number: int, line: str, width: int, wanted: Wanted) -> list[float]:
    cells = line.split()
    if "," in line:
        raise Fault(
            f"{quoted(line)} has a comma. Matrix Market needs decimal points, and spaces "
            "between the numbers.",
            number,
        )
    values = [read_number(cell, number, column, wanted) for column, cell in enumerate(cells, 1)]
    reals = [value for value in values if isinstance(value, float)]
    if not len(reals) == len(values) == width:
        raise Fault(
            f"the banner calls for {width} real number(s) on a line, found {quoted(line)}. "
            "The banner is wrong, or the file is damaged or truncated.",
            number,
        )
    return reals


def _dense(values: Array, header: Header) -> Array:
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    matrix = np.zeros(header.shape, values.dtype)
    skipped = header.symmetry == "skew-symmetric"
    for column in range(len(matrix)):
        top = column + skipped
        part, values = np.split(values, [len(matrix) - top])
        matrix[column, top:] = MIRRORS[header.symmetry](part)
        matrix[top:, column] = part
    return matrix


def _check_one_triangle(rows: Array, columns: Array, text: Text, header: Header) -> None:
    twice = stored_twice(rows, columns)
    if twice.size:
        i, j = rows[twice[0]] + 1, columns[twice[0]] + 1
        raise Fault(
            f"a {header.symmetry} file holds one triangle, but this has both ({i}, {j}) and "
            f"({j}, {i}). If it lists the whole matrix, write 'general' in the banner.",
            _line_of(int(twice[0]), text, header),
        )


def _line_of(entry: int, text: Text, header: Header) -> int:
    return next(islice(data_lines(text, header.line + 1), entry, None))[0]
