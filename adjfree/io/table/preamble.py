"""Tell a table's titles and headers from its first row, so that no damaged row is skipped."""

import re
from collections import Counter
from collections.abc import Sequence

from adjfree.io.faults import Fault, quoted
from adjfree.io.numerals import is_not_finite, is_placeholder
from adjfree.io.table.cells import SPACE, Row
from adjfree.io.table.notation import is_number

SUMMARY = re.compile(r"(\w+ )?(totals?|sum|mean|average|summe|gesamt):?", re.IGNORECASE)
# A number with a unit, a currency, brackets or one word, such as "1.5 kg" or "about 2".
_SPOILED_NUMBER = re.compile(r"\W*\d\S*(?:\s\S+)?|\S+\s[-+]?[\d.,]*\d")
_NUMBERED_TITLE = re.compile(r"[A-Z]\w+ #?\d+|#\d+\w*|[123]-?[dD]\b.*")
_DATE_OR_TIME = re.compile(r"\d{1,4}([-./])\d\d?\1\d{2,4}\b.*|\d{4}-\d\d-\d\dT.*|\d\d?:\d\d.*")
_SYMBOL = (
    r"(?:[TGMkhcdmµμunp]?(?:m|g|s|A|K|mol|Hz|N|Pa|J|W|C|V|F|Ω|[Oo]hm|S|T|H|[lL]|bar|eV|rad|Wh|B)"
    r"|°[CF]?|deg|min|h|d|t|ft|in|lbf?|psi|rpm|pp[mb]|px|a\.u\.|[%‰$€£])(?:\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"[\[(].*[\])]|(?:1/|10\^-?\d+ ?)?{_SYMBOL}(?:[ */·.]?{_SYMBOL}){{0,3}}")
_NO_UNIT = ("", "-", "–", "—", "1")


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


def is_units_row(row: Row, header: Row) -> bool:
    """Whether `row` gives the units of the columns that `header` names, with - or 1 for none."""
    names = [cell for cell in header.cells if cell]
    if len(row.cells) > len(header.cells) or not names or not all(map(is_label, names)):
        return False
    units = [cell for cell in row.cells if cell not in _NO_UNIT]
    if not units:  # a lone dash is as likely to be a missing number
        return "1" not in row.cells and sum(map(bool, row.cells)) > 1
    return all(_UNIT.fullmatch(cell) and not is_number(cell) for cell in units)


def first_data_row(rows: Sequence[Row], separator: str, gaps_are_data: bool) -> int:
    """The position of the first row that is data, or was meant to be."""
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    numeric = numeric or [row for row in rows if any(map(is_not_finite, row.cells))]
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
    while start and _lacks_its_numbers(rows[:start], rows[start], width, gaps_are_data):
        start -= 1
    if 0 < start < len(rows) - 1 and is_units_row(rows[start], rows[start - 1]):
        start += not _could_be_data(rows[start], rows[start + 1], gaps_are_data)
    return start


def _could_be_data(units: Row, below: Row, gaps_are_data: bool) -> bool:
    """Whether what looks like units may be a row called A or m, or a row of missing numbers."""
    if any(cell not in _NO_UNIT for cell in _above_numbers(units, below)):
        return False
    return gaps_are_data or any(cell not in _NO_UNIT for cell in units.cells)


def _above_numbers(row: Row, below: Row) -> list[str]:
    return [row.cell(column) for column, cell in enumerate(below.cells) if not is_label(cell)]


def _is_spoiled(cell: str) -> bool:
    return bool(cell) and not is_label(cell) and not _UNIT.fullmatch(cell)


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


def _lacks_its_numbers(upper: Sequence[Row], below: Row, width: int, gaps_are_data: bool) -> bool:
    """Whether the last upper row has only gaps and placeholders where `below` has numbers."""
    *above, row = upper
    cells = _above_numbers(row, below) if below.cells else row.cells
    is_labelled_like_data = is_label(below.cell(0)) and is_label(row.cell(0))
    if is_labelled_like_data and above and _is_full_header(above[-1], width):
        # Between a header and labelled rows, "about 1.5" is a spoiled number and no heading.
        cells = ["?" if _is_spoiled(cell) else cell for cell in cells]
    if len(row.cells) > width or not all(is_placeholder(cell) for cell in cells if cell):
        return False
    if gaps_are_data and width == 1:
        return bool(row.text.strip(",; "))
    if any(cells):
        return row.cells != ["-"] or width > 1  # a lone dash may be a unit, and is doubted later
    # An empty row belongs to the data below a header, but not below a title.
    header = next((each for each in reversed(above) if len(each.cells) > 1), None)
    return header is not None and len(header.cells) == width > 1


def _no_numbers(rows: Sequence[Row]) -> Fault:
    if not rows:
        return Fault("it holds no numbers.")
    row = next((row for row in rows if re.search(r"\d", row.text)), rows[-1])
    return Fault(f"found no row of plain numbers, only lines like {quoted(row.text)}.", row.line)
