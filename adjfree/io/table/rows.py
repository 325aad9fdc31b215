"""Read the rows of a table whose layout is known."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from adjfree.io.faults import Fault, quoted
from adjfree.io.limits import SIZE_LIMIT, available_memory, check_size
from adjfree.io.numerals import parse_plain, read_number
from adjfree.io.table.cells import SPACE, WHOLE_LINE, content_lines, is_blank, split
from adjfree.io.table.layout import Layout
from adjfree.io.table.notation import MarkFault, Notation, find_thousands_mark, is_number
from adjfree.io.table.preamble import SUMMARY
from adjfree.io.table.truths import truth_value
from adjfree.io.text import Text, numbered_lines
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array

_ONLY_TABS = re.compile(r"\n *\t[ \t]*\n")
_SWAP_MARKS = str.maketrans(",.", ".,")
_NO_DATA_ADVICE = " If this line is not data, start it with #."
_GLANCED_CHARACTERS = 4000  # of the first line with a mark: over a hundred numbers to settle it


def read_rows(text: Text, layout: Layout, wanted: Wanted) -> tuple[Array, str]:
    """The numbers, and a note on their notation."""
    try:
        return _Rows(layout, wanted).read(text)
    except MarkFault:
        # Few tables group thousands with a point or a comma, so only those pay for the search.
        if not (mark := find_thousands_mark(_data_cells(text, layout))):
            raise
    return _Rows(layout, wanted, mark).read(text)


def _data_cells(text: Text, layout: Layout) -> Iterator[tuple[str, bool]]:
    for _, line in content_lines(text.lines(layout.start), layout.is_row):
        for column, cell in enumerate(split(line, layout.separator)):
            if column not in layout.columns.skipped:
                yield cell, "," in cell and f'"{cell}"' in line and layout.separator != ";"


class _Rows:
    """Reads blocks of plain numbers with NumPy, and any other block cell by cell."""

    def __init__(self, layout: Layout, wanted: Wanted, thousands_mark: str = "") -> None:
        self._separator, self._start = layout.separator, layout.start
        self._columns, self._kept = layout.columns, layout.columns.kept
        self._wanted, self._is_row = wanted, layout.is_row
        # Semicolons come from the countries of the decimal comma; elsewhere the point is usual.
        self._notation = Notation("," if layout.separator == ";" else ".", thousands_mark)
        self._empty_lines: list[int] = []  # since the last row; they may end the table

    def read(self, text: Text) -> tuple[Array, str]:
        parts = []
        entries, room = 0, available_memory() or np.inf
        for first, block in text.blocks(self._start):
            parts.append(self._read_block(first, block))
            entries += parts[-1].size
            needed = 2 * entries * parts[-1].itemsize  # the parts, and their concatenation
            if entries > SIZE_LIMIT or needed > room:
                check_size((entries // len(self._kept), len(self._kept)), entries, needed, first)
        self._notation.check_settled()
        table = np.concatenate(parts)
        if self._notation.first_bracketed is None:
            return table, ""
        cell, line = self._notation.first_bracketed
        if table.dtype.kind == "c":
            raise Fault(
                f"{quoted(cell)} is ambiguous among complex numbers: do its brackets mean a "
                "minus sign? Write it without them.",
                line,
            )
        return table, f"Numbers in brackets, such as {cell} on line {line}, are negative."

    def _read_block(self, first: int, block: str) -> Array:
        if not self._notation.is_settled:  # the first numbers usually settle it
            self._glance(first, block)
        rows = self._read_plain(block)
        if rows is not None:
            self._notation.has_integers |= bool(rows.size) and not self._notation.mark
            return rows
        lines = content_lines(
            numbered_lines(first, block, self._blank_lines_are_gaps), self._is_row
        )
        values = [value for number, line in lines for value in self._read_line(number, line)]
        return np.array(values).reshape(-1, len(self._kept))

    @property
    def _blank_lines_are_gaps(self) -> bool:
        """That is how a spreadsheet saves the empty cells of a single column."""
        return self._wanted.missing and self._columns.width == 1

    def _glance(self, first: int, block: str) -> None:
        mark = re.search(r"\." if self._separator == "," else "[.,]", block)
        if mark is None:
            return
        start = block.rfind("\n", 0, mark.start()) + 1
        line = block[start : start + _GLANCED_CHARACTERS].partition("\n")[0]
        whole_cells = slice(-1 if len(line) == _GLANCED_CHARACTERS else None)
        for number, content in content_lines([(first + block.count("\n", 0, start), line)]):
            for column, cell in enumerate(split(content, self._separator)[whole_cells]):
                if column not in self._columns.skipped:
                    self._notation.plain(cell, number)

    def _read_plain(self, block: str) -> Array | None:
        separator, columns, notation = self._separator, self._columns, self._notation
        if self._empty_lines or self._blank_lines_are_gaps or separator == WHOLE_LINE:
            return None
        if not notation.is_settled and ("." in block or notation.mark):
            return None
        if columns.skipped and ("#" in block or "%" in block):  # a comment could pass for a label
            return None
        if separator == "\t" and _ONLY_TABS.search(f"\n{block}\n"):
            return None
        if notation.mark == ",":
            if separator == ",":
                return None
            block = block.translate(_SWAP_MARKS)
        if separator != SPACE and block.endswith(separator):
            block = block[:-1].replace(separator + "\n", "\n")
        parse = partial(
            parse_plain,
            width=columns.width,
            delimiter=None if separator == SPACE else separator,
            quotechar='"',
            converters=dict.fromkeys(columns.truths, _read_truth)
            | dict.fromkeys(columns.skipped, _ignore_label)
            | dict.fromkeys(columns.empty, _ignore_empty),
        )
        rows = parse(block)
        # NumPy would take an accountant's negative (5) for the complex number 5.
        if rows is None and "j" in block and block.count("(") == block.count("j)"):
            rows = parse(block, dtype=complex)
        return rows[:, self._kept] if rows is not None and columns.skipped else rows

    def _read_line(self, number: int, line: str) -> list[float | complex]:
        if is_blank(line, self._separator) and not self._blank_lines_are_gaps:
            return []
        cells = split(line, self._separator)
        if not cells and line.strip() != '""':  # that is how pandas writes NaN in a lone column
            self._empty_lines.append(number)
            return []
        if self._empty_lines and not self._wanted.missing:
            raise Fault("its cells are empty. Delete the line, or fill them.", self._empty_lines[0])
        values: list[float | complex] = [np.nan] * (len(self._empty_lines) * len(self._kept))
        self._empty_lines.clear()
        self._check_cells(number, line, cells)
        cells += [""] * (self._columns.width - len(cells))
        for column in self._kept:
            if column in self._columns.truths and (truth := truth_value(cells[column])) is not None:
                values.append(truth)
                continue
            cell = self._notation.plain(cells[column], number)
            values.append(read_number(cell, number, column + 1, self._wanted, _NO_DATA_ADVICE))
        return values

    def _check_cells(self, number: int, line: str, cells: list[str]) -> None:
        separator, columns = self._separator, self._columns
        if line.count('"') % 2 and any(cell.startswith('"') for cell in cells):
            raise Fault("a quote is not closed.", number)
        if 0 in columns.skipped and cells and SUMMARY.fullmatch(cells[0]):
            raise Fault(
                f"the row {quoted(cells[0])} looks like a summary.{_NO_DATA_ADVICE}", number
            )
        is_padded = separator != SPACE and line.count(separator) >= columns.width - 1
        if len(cells) > columns.width or (0 < len(cells) <= self._kept[-1] and not is_padded):
            raise Fault(
                f"{quoted(line)} has {len(cells)} cell(s), but the table that starts on line "
                f"{self._start} has {columns.width} column(s).{_NO_DATA_ADVICE}",
                number,
            )
        for column in columns.empty:
            if column < len(cells) and is_number(cells[column]):
                raise Fault(
                    f"column {column + 1} holds {quoted(cells[column])} here, but is empty from "
                    f"line {self._start} on. Fill the column, or delete it.",
                    number,
                )


# For NumPy's parser, which then leaves a block with a NaN to the closer look.
def _ignore_label(cell: str) -> float:
    return np.nan if SUMMARY.fullmatch(cell.strip()) else 0.0


def _read_truth(cell: str) -> float:
    return np.nan if (truth := truth_value(cell)) is None else truth


def _ignore_empty(cell: str) -> float:
    return np.nan if cell.strip() else 0.0
