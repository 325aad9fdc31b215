"""Matrix Market files. SciPy's reader is not used: it reads 1.5D+02 as 1.5, and 1,5 as 1."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse

from adjfree.io.faults import Fault, quoted, spelled
from adjfree.io.limits import check_size
from adjfree.io.numerals import finite_number, parse_plain
from adjfree.io.text import Text, numbered_lines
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
_MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}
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


def read_market(text: Text) -> tuple[Any, str]:
    """The matrix, dense or CSR as the file is, and a note on anything unusual in it."""
    header = _read_header(text)
    _check_promise(header)
    indices, values = _read_entries(text, header)
    if not header.indices:
        return _dense(values, header), ""
    rows, columns = indices
    notes = []
    if header.symmetry != "general":
        _check_one_triangle(rows, columns, text, header)
        apart = rows != columns
        diagonal, mirror = values[~apart], _MIRRORS[header.symmetry]
        if (diagonal != mirror(diagonal)).any():
            notes.append(f"The diagonal is kept as written, though it is not {header.symmetry}.")
        rows, columns = np.append(rows, columns[apart]), np.append(columns, rows[apart])
        values = np.append(values, mirror(values[apart]))
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=header.shape)
    if matrix.nnz < len(values):
        notes.append("Entries that share a position were added up.")
    return matrix, " ".join(notes)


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
        (symmetry, ["general", *_MIRRORS]),
    ):
        if word not in choices:
            raise Fault(f"the banner has {quoted(word)} in place of {' or '.join(choices)}.", line)
    return kind, layout, field, symmetry


def _check_promise(header: _Header) -> None:
    m, d = header.shape
    size = header.dtype.itemsize
    mirrored = header.symmetry != "general"
    if header.indices:
        entries = header.entries * (1 + mirrored)
        # Triplets and CSR side by side, and one vector on each side for the matrix to be of use.
        needed = entries * (2 * size + 12) + header.entries * 8 * mirrored + (m + d) * size
    else:
        entries = m * d
        needed = (header.entries + entries * mirrored) * size
    check_size(header.shape, entries, needed, header.line)


def _read_entries(text: Text, header: _Header) -> tuple[Array, Array]:
    """Rows and columns counted from 0, and values."""
    indices = np.zeros((2, header.entries if header.indices else 0), np.int32)
    values = np.empty(header.entries, header.dtype)
    count = 0
    for first, block in text.blocks(header.line + 1):
        rows = _parse_block(first, _COMMENT.sub("", block) if "%" in block else block, header.width)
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


def _parse_block(first: int, block: str, width: int) -> Array:
    rows = parse_plain(block, width)
    if rows is None:
        lines = _entry_lines(first, block)
        rows = np.array([_parse_line(*line, width) for line in lines]).reshape(-1, width)
    return rows


def _parse_line(number: int, line: str, width: int) -> list[float]:
    cells = line.split()
    if "," in line:
        raise Fault(
            f"{quoted(line)} has a comma. Matrix Market needs decimal points, and spaces "
            "between the numbers.",
            number,
        )
    values = [finite_number(cell, number, column) for column, cell in enumerate(cells, 1)]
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
        matrix[column, top:] = _MIRRORS[header.symmetry](part)
        matrix[top:, column] = part
    return matrix


def _check_one_triangle(rows: Array, columns: Array, text: Text, header: _Header) -> None:
    """Mirroring an entry that the file has on both sides would double it."""
    upper, lower = np.flatnonzero(rows < columns), rows > columns
    if not upper.size or not lower.any():
        return
    size = np.int64(header.shape[0])
    twice = upper[np.isin(columns[upper] * size + rows[upper], rows[lower] * size + columns[lower])]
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
