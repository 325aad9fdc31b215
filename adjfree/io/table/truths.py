"""Columns of True and False, which are read as 1 and 0."""

import re
from collections.abc import Iterable, Sequence

from adjfree.io.numerals import is_placeholder
from adjfree.io.table.cells import Row

# Spreadsheets write them in the language of their menus.
_VALUES = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero"), 1.0),
    **dict.fromkeys(("false", "falsch", "faux", "falso"), 0.0),
}
TRUTH_WORD = re.compile(rf'(?<![^\s,;|"])(?:{"|".join(_VALUES)})(?![^\s,;|"])', re.IGNORECASE)
# For working out the layout: a number that can be neither an index nor half of 1,5.
_STAND_IN = ".5"


def truth_value(cell: str) -> float | None:
    return _VALUES.get(cell.strip().lower())


def lines_as_numbers(lines: Sequence[tuple[int, str]]) -> Sequence[tuple[int, str]]:
    """The lines with a number for each truth value. A lone one above the rest is a name."""
    if not any(TRUTH_WORD.search(line) for _, line in lines[1:] or lines):
        return lines
    return [(number, TRUTH_WORD.sub(_STAND_IN, line)) for number, line in lines]


def rows_as_numbers(rows: Sequence[Row], columns: Iterable[int] | None = None) -> list[Row]:
    """The rows with a number for each truth value that has only such values and gaps below it."""
    changed = [row._replace(cells=list(row.cells)) for row in rows]
    width = max((len(row.cells) for row in rows), default=0)
    for column in range(width) if columns is None else columns:
        for row in reversed(changed):
            if truth_value(cell := row.cell(column)) is not None:
                row.cells[column] = _STAND_IN
            elif cell and not is_placeholder(cell):
                break
    return changed


def truth_columns(body: Sequence[Row]) -> set[int]:
    """The columns of truth values and gaps. Among numbers, a truth value is a mistake."""

    def holds_truths(column: int) -> bool:
        cells = (row.cell(column) for row in body)
        return all(
            not cell or truth_value(cell) is not None or is_placeholder(cell) for cell in cells
        ) and any(truth_value(row.cell(column)) is not None for row in body)

    return set(filter(holds_truths, range(max(len(row.cells) for row in body))))
