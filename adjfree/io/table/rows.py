"""CSV, TSV and plain text: rows of numbers, as people and programs save them."""

import re
from functools import partial

import numpy as np

from adjfree.io.faults import Fault, quoted
from adjfree.io.limits import SIZE_LIMIT, available_memory, check_size
from adjfree.io.numerals import finite_number, is_number, parse_plain
from adjfree.io.table.cells import SPACE, Wanted, content_lines, is_blank, split
from adjfree.io.table.decimal_mark import DecimalMark
from adjfree.io.table.layout import Layout, find_layout
from adjfree.io.text import Text, numbered_lines
from adjfree.linalg.arrays import Array

_SUMMARY = re.compile(r"(\w+ )?(totals?|sum|mean|average|summe|gesamt):?", re.IGNORECASE)
_ONLY_TABS = re.compile(r"\n *\t[ \t]*\n")
_SWAP_MARKS = str.maketrans(",.", ".,")
_NO_DATA_ADVICE = " If this line is not data, start it with #."


def read_table(text: Text, wanted: Wanted) -> tuple[Array, str]:
    """The numbers as a matrix, and a note on what was left out."""
    layout = find_layout(text, wanted)
    if layout.doubt and wanted.length is None:
        raise layout.doubt
    table = _Rows(layout).read(text)
    if layout.doubt and not (layout.doubted_rows and table.size == wanted.length):
        table = table[layout.doubted_rows :]
        if table.size != wanted.length:
            raise layout.doubt
    return table, " ".join(layout.notes)


class _Rows:
    """Reads blocks of plain numbers with NumPy, and any other block cell by cell."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._kept = [column for column in range(layout.width) if column not in layout.skipped]
        self._decimal = DecimalMark(layout.separator)
        self._empty_line: int | None = None  # rows of bare separators may only end the table

    def read(self, text: Text) -> Array:
        parts = []
        entries, room = 0, available_memory() or np.inf
        for first, block in text.blocks(self._layout.start):
            parts.append(self._read_block(first, block))
            entries += parts[-1].size
            needed = 2 * entries * parts[-1].itemsize
            if entries > SIZE_LIMIT or needed > room:
                check_size((entries // len(self._kept), len(self._kept)), entries, needed, first)
        self._decimal.check_settled()
        return np.concatenate(parts)

    def _read_block(self, first: int, block: str) -> Array:
        if not self._decimal.is_settled:  # the first numbers usually settle it
            self._glance(first, block)
        rows = self._read_plain(block)
        if rows is not None:
            self._decimal.has_integers |= bool(rows.size) and not self._decimal.mark
            return rows
        lines = content_lines(numbered_lines(first, block))
        values = [value for number, line in lines for value in self._read_line(number, line)]
        return np.array(values).reshape(-1, len(self._kept))

    def _glance(self, first: int, block: str) -> None:
        mark = re.search(r"\." if self._layout.separator == "," else "[.,]", block)
        if mark is None:
            return
        start = block.rfind("\n", 0, mark.start()) + 1
        line = block[start : start + 4000].partition("\n")[0]
        for number, content in content_lines([(first + block.count("\n", 0, start), line)]):
            cells = split(content, self._layout.separator)[: -1 if len(line) == 4000 else None]
            kept = (cell for i, cell in enumerate(cells) if i not in self._layout.skipped)
            self._decimal.see([cell for cell in kept if is_number(cell)], number)

    def _read_plain(self, block: str) -> Array | None:
        layout, decimal = self._layout, self._decimal
        if self._empty_line or (not decimal.is_settled and ("." in block or decimal.mark)):
            return None
        if layout.skipped and ("#" in block or "%" in block):  # a comment could pass for a label
            return None
        if layout.separator == "\t" and _ONLY_TABS.search(f"\n{block}\n"):
            return None
        if decimal.mark == ",":
            if layout.separator == ",":
                return None
            block = block.translate(_SWAP_MARKS)
        if layout.separator != SPACE and block.endswith(layout.separator):
            block = block[:-1].replace(layout.separator + "\n", "\n")
        parse = partial(
            parse_plain,
            width=layout.width,
            delimiter=None if layout.separator == SPACE else layout.separator,
            quotechar='"',
            converters=dict.fromkeys(layout.skipped, _ignore_label),
        )
        rows = parse(block)
        # NumPy would take an accountant's negative (5) for the complex number 5.
        if rows is None and "j" in block and block.count("(") == block.count("j)"):
            rows = parse(block, dtype=complex)
        return rows[:, self._kept] if rows is not None and layout.skipped else rows

    def _read_line(self, number: int, line: str) -> list[float | complex]:
        layout = self._layout
        if is_blank(line, layout.separator):
            return []
        cells = split(line, layout.separator)
        if not cells and line.strip() != '""':  # that is how pandas writes NaN in a lone column
            self._empty_line = self._empty_line or number
            return []
        if self._empty_line:
            raise Fault("its cells are empty. Delete the line, or fill them.", self._empty_line)
        if line.count('"') % 2 and any(cell.startswith('"') for cell in cells):
            raise Fault("a quote is not closed. A cell cannot hold a line break.", number)
        if 0 in layout.skipped and cells and _SUMMARY.fullmatch(cells[0]):
            raise Fault(
                f"the row {quoted(cells[0])} looks like a summary.{_NO_DATA_ADVICE}", number
            )
        has_all_separators = line.count(layout.separator) >= layout.width - 1
        is_short = len(cells) < layout.width and (
            layout.separator == SPACE or not has_all_separators
        )
        if len(cells) > layout.width or (cells and is_short and len(cells) <= self._kept[-1]):
            raise Fault(
                f"{quoted(line)} has {len(cells)} cell(s), but the table that starts on line "
                f"{layout.start} has {layout.width} column(s).{_NO_DATA_ADVICE}",
                number,
            )
        cells += [""] * (layout.width - len(cells))
        values = [finite_number(cells[i], number, i + 1, _NO_DATA_ADVICE) for i in self._kept]
        self._decimal.see([cells[i] for i in self._kept], number)
        return values


def _ignore_label(cell: str) -> float:
    return np.nan if _SUMMARY.fullmatch(cell.strip()) else 0.0  # NaN calls for the closer look
