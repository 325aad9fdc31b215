"""A sheet, spelled out as the text of a table."""

import datetime
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from adjfree.io.faults import Fault
from adjfree.io.limits import check_memory
from adjfree.io.numerals import parse
from adjfree.io.table.notation import Notation, find_thousands_mark, is_number
from adjfree.io.table.truths import truth_value
from adjfree.io.text import plain_forms
from adjfree.io.wanted import Wanted

# For each cell, filled or not: its place in the lists of values and of texts, the copies of its
# text, and the array with the parts that it is joined from.
_BYTES_PER_CELL = 40
_WIDEST_GAP = 256  # empty columns, all that old workbooks had; beyond them lies a stray cell


@dataclass
class Sheet:
    name: str
    rows: list[list[Any]]
    fault: Fault | None  # raised only if the sheet is used

    @cached_property
    def numbers(self) -> int:
        return sum(_is_numeric(value) for row in self.rows for value in row if value is not None)

    @cached_property
    def values(self) -> int:
        """Numbers and truth values."""
        return sum(holds_value(value) for row in self.rows for value in row if value is not None)


def check_cells(cells: int, width: int, room: float = 0) -> None:
    """Raise unless so many cells fit in memory; a file's size does not show its empty ones.

    Up to `room` bytes are known to be free.
    """
    if _BYTES_PER_CELL * cells > room:
        from openpyxl.utils import get_column_letter

        what = f"a sheet of {cells:,} cells, which reaches to column {get_column_letter(width)},"
        check_memory(what, _BYTES_PER_CELL * cells)


def holds_value(value: Any) -> bool:
    return _is_numeric(value) or truth_value(_spelled(value)) is not None


def _is_numeric(value: Any) -> bool:
    return type(value) in (int, float) or (isinstance(value, str) and is_number(_spelled(value)))


def as_text(sheet: Sheet, wanted: Wanted) -> str:
    rows = _cells(sheet.rows)
    while rows and not rows[-1]:
        rows.pop()
    by_number = any(name and name.isdecimal() for name in (wanted.name, wanted.rhs_name))
    if not wanted.missing and not by_number:  # else the empty columns count
        rows = _without_wide_gaps(rows)
    width = max(map(len, rows), default=0)
    check_cells(len(rows) * width, width)
    is_one_column = not any(any(row[: width - 1]) for row in rows)
    if is_one_column and wanted.length != sheet.values:
        empty_row = "\t" * (width - 1) + '""'  # is an empty cell
    else:
        empty_row = "\t" * (width - 1) if wanted.missing else ""
    top = next((index for index, row in enumerate(rows) if row), 0)
    lines = ("\t".join(row + [""] * (width - len(row))) if row else empty_row for row in rows[top:])
    return "\n" * top + "\n".join(lines)


def _without_wide_gaps(rows: list[list[str]]) -> list[list[str]]:
    used = sorted({column for row in rows for column, cell in enumerate(row) if cell})
    for left, right in reversed(list(pairwise(used))):
        if right - left - 1 > _WIDEST_GAP:
            for row in rows:
                del row[left + 2 : right]
    return rows


def _cells(values: list[list[Any]]) -> list[list[str]]:
    """The rows as text with decimal points. Numeric cells prove nothing about typed ones."""
    rows = [[_spelled(value) for value in row] for row in values]
    typed = [
        (i, j)
        for i, row in enumerate(values)
        for j, value in enumerate(row)
        if isinstance(value, str) and re.search("[.,]", value) and is_number(rows[i][j])
    ]
    notation = Notation("", find_thousands_mark((rows[i][j], False) for i, j in typed))
    notation.has_integers = any(type(value) in (int, float) for row in values for value in row)
    for i, j in typed:
        rows[i][j] = str(parse(notation.plain(rows[i][j], i + 1)))
    notation.check_settled()
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return rows


def _spelled(value: Any) -> str:
    if isinstance(value, str):  # one line, without the quotes that would join cells
        return " ".join(plain_forms(value).split()).replace('"', "”")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
