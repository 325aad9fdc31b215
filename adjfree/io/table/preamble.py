"""Tell a table's titles and headers from its first row, so that no damaged row is skipped."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from adjfree.io.faults import Fault
from adjfree.io.numerals import is_number, is_placeholder
from adjfree.io.table.cells import SPACE

# A number with a unit, a currency, brackets or one word, such as "1.5 kg" or "about 2".
_SPOILED_NUMBER = re.compile(r"\W*\d\S*(?:\s\S+)?|\S+\s[-+]?[\d.,]*\d")
_NUMBERED_TITLE = re.compile(r"[A-Z]\w+ #?\d+|[123]-?[dD]\b.*")
_DATE_OR_TIME = re.compile(r"\d{1,4}([-./])\d\d?\1\d{2,4}\b.*|\d{4}-\d\d-\d\dT.*|\d\d?:\d\d.*")


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_label(cell: str) -> bool:
    """Whether `cell` is text or a date, and not a failed attempt at a number."""
    if not cell or is_number(cell) or is_placeholder(cell):
        return False
    if _DATE_OR_TIME.fullmatch(cell) or _NUMBERED_TITLE.fullmatch(cell):
        return True
    return not _SPOILED_NUMBER.fullmatch(cell)


def is_row_label(cell: str) -> bool:
    """A whole column of cells like "sensor 1" is text, where a single one might be a slip."""
    return is_label(cell) or is_label(cell.capitalize())


def first_data_row(rows: Sequence[Row], separator: str) -> int:
    """The position of the first row that is data, or was meant to be."""
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        raise _no_numbers(rows)
    width = Counter(len(row.cells) for row in reversed(numeric)).most_common(1)[0][0]
    like_data = [_is_like_data(row, width, separator) for row in rows]
    start = like_data.index(True) if any(like_data) else rows.index(numeric[0])
    # Settings such as "Rate,100" may stand above the header of a table without row labels.
    for index in range(start, len(rows)):
        if not is_label(rows[index].cell(0)) and like_data[index]:
            if start < index and _is_full_header(rows[index - 1], width):
                start = index
            break
    while start and _lacks_its_numbers(rows[start - 1], rows[: start - 1], rows[start], width):
        start -= 1
    return start


def _is_like_data(row: Row, width: int, separator: str) -> bool:
    numbers = sum(map(is_number, row.cells))
    if not numbers:
        return False
    if numbers == len(row.cells):
        return True
    words = sum(map(is_label, row.cells))
    if separator != SPACE:
        return len(row.cells) >= width > 1 or words <= numbers
    # Spaces also split a title, such as "Results of 2024".
    return words < numbers or (width > 1 and words == numbers and len(row.cells) == width)


def _is_full_header(row: Row, width: int) -> bool:
    return len(row.cells) == width and all(map(is_label, row.cells))


def _lacks_its_numbers(row: Row, above: Sequence[Row], below: Row, width: int) -> bool:
    """Whether `row` has only gaps and placeholders where the row below it has numbers."""
    cells = [row.cell(column) for column, cell in enumerate(below.cells) if is_number(cell)]
    if len(row.cells) > width or not all(is_placeholder(cell) for cell in cells if cell):
        return False
    if any(cells):
        return row.cells != ["-"] or width > 1  # a lone dash may be a unit, and is doubted later
    # An empty row belongs to the data below a header, but not below a title.
    header = next((each for each in reversed(above) if len(each.cells) > 1), None)
    return header is not None and len(header.cells) == width > 1


def _no_numbers(rows: Sequence[Row]) -> Fault:
    if not rows:
        return Fault("it holds no numbers.")
    row = next((row for row in rows if re.search(r"\d", row.text)), rows[-1])
    return Fault(f"found no row of plain numbers, only lines like {row.text[:60]!r}.", row.line)
