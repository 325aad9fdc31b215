"""Matrix Market files. SciPy's reader is not used: it reads 1.5D+02 as 1.5, and 1,5 as 1."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from adjfree.io.faults import Fault, quoted, spelled
from adjfree.io.limits import check_size
from adjfree.io.numerals import parse_plain, read_number
from adjfree.io.text import Text, numbered_lines
from adjfree.io.triplets import MIRRORS, assemble, check_sparse_size, stored_twice
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array

_BANNER = re.compile(r"\s*%+\s*MatrixMarket\s+(matrix|vector)\b", re.IGNORECASE)

_NUMBERS_PER_VALUE = {
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
    "pattern": 0,
}
_COMMENT = re.compile(r"%.*")


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, int]
    entries: int
    indices: int  # the numbers before each value: none in the array format
    field: str
    symmetry: str
    line: int  # of the sizes

    @property
    def width(self) -> int:
        return self.indices + _NUMBERS_PER_VALUE[self.field]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self.field == "complex" else float)


def read_market(text: Text, wanted: Wanted) -> tuple[Any, str]:
    """The matrix, dense or CSR as the file is, and a note on anything unusual in it."""
    header = _read_header(text)
    _check_promise(header)
    indices, values = _read_entries(text, header, wanted)
    if not header.indices:
        return _dense(values, header), ""
    rows, columns = indices
    if header.symmetry != "general":
        _check_one_triangle(rows, columns, text, header)
    return assemble(rows, columns, values, header.shape, header.symmetry)


def has_banner(text: Text) -> bool:
    return bool(_BANNER.match(_opening(text)[1]))


def _opening(text: Text) -> tuple[int, str]:
    """The banner, or else the first line that is no comment."""
    for number, line in text.lines():
        if _BANNER.match(line) or line.lstrip()[:1] not in ("%", "#", ""):
            return number, line
    return 1, ""


def _read_header(text: Text) -> _Header:
    number, banner = _opening(text)
    kind, layout, field, symmetry = _read_banner(banner, number)
    number, line = next(_data_lines(text, number + 1), (number, ""))
    names = ["rows", "columns"] if kind == "matrix" else ["length"]
    indices = len(names) if layout == "coordinate" else 0
    names += ["entries"] * bool(indices)
    words = line.split()
    if not words:
        raise Fault("the file ends before the line of sizes; it is truncated.", number)
    if len(words) != len(names) or not all(re.fullmatch(r"\+?\d{1,30}", word) for word in words):
        raise Fault(f"expected the sizes ({', '.join(names)}), found {quoted(line)}.", number)
    sizes = [int(word) for word in words]
    m, d = sizes[0], sizes[1] if kind == "matrix" else 1
    if symmetry != "general" and m != d:
        raise Fault(f"a {symmetry} matrix must be square, not {m} x {d}.", number)
    if indices:
        entries = sizes[-1]
    elif symmetry == "general":
        entries = m * d
    else:
        entries = m * (m - 1 if symmetry == "skew-symmetric" else m + 1) // 2
    return _Header((m, d), entries, indices, field, symmetry, number)


def _read_banner(banner: str, line: int) -> tuple[str, str, str, str]:
    match = _BANNER.match(banner)
    words = banner[match.start(1) :].lower().replace("\0", "").split() if match else []
    if len(words) < 3:
        raise Fault(
            "expected a banner such as '%%MatrixMarket matrix coordinate real general', "
            f"found {quoted(banner)}.",
            line,
        )
    kind, layout, field, symmetry = [*words, "general"][:4]
    for word, choices in (
        (layout, ["coordinate"] if field == "pattern" else ["coordinate", "array"]),
        (field, [*_NUMBERS_PER_VALUE]),
        (symmetry, ["general", *MIRRORS]),
    ):
        if word not in choices:
            raise Fault(f"the banner has {quoted(word)} in place of {' or '.join(choices)}.", line)
    return kind, layout, field, symmetry


def _check_promise(header: _Header) -> None:
    if header.indices:
        check_sparse_size(header.shape, header.entries, header.dtype, header.symmetry, header.line)
    else:
        entries = header.shape[0] * header.shape[1]
        held = header.entries + entries * (header.symmetry != "general")
        check_size(header.shape, entries, held * header.dtype.itemsize, header.line)


def _read_entries(text: Text, header: _Header, wanted: Wanted) -> tuple[Array, Array]:
    """Rows and columns counted from 0, and values."""
    indices = np.zeros((2, header.entries if header.indices else 0), np.int32)
    values = np.empty(header.entries, header.dtype)
    count = 0
    for first, block in text.blocks(header.line + 1):
        content = _COMMENT.sub("", block) if "%" in block else block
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
    return indices, values


def _parse_block(first: int, block: str, width: int, wanted: Wanted) -> Array:
    rows = parse_plain(block, width)
    if rows is None:
        lines = _entry_lines(first, block)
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


def _dense(values: Array, header: _Header) -> Array:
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


def _check_one_triangle(rows: Array, columns: Array, text: Text, header: _Header) -> None:
    twice = stored_twice(rows, columns)
    if twice.size:
        i, j = rows[twice[0]] + 1, columns[twice[0]] + 1
        raise Fault(
            f"a {header.symmetry} file holds one triangle, but this has both ({i}, {j}) and "
            f"({j}, {i}). If it lists the whole matrix, write 'general' in the banner.",
            _line_of(int(twice[0]), text, header),
        )


def _data_lines(text: Text, start: int) -> Iterator[tuple[int, str]]:
    for first, block in text.blocks(start):
        yield from _entry_lines(first, _COMMENT.sub("", block))


def _entry_lines(first: int, block: str) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in numbered_lines(first, block) if line.strip())


def _line_of(entry: int, text: Text, header: _Header) -> int:
    return next(islice(_data_lines(text, header.line + 1), entry, None))[0]
