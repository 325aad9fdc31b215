"""Work out from a table's first lines where its numbers are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from adjfree.io.faults import Fault, quoted
from adjfree.io.table.cells import SPACE, Row, content_lines, is_blank, split
from adjfree.io.table.columns import (
    INDEX_NAME,
    Columns,
    are_all_fractions,
    counts,
    counts_in_brackets,
)
from adjfree.io.table.marked import MarkedRows, has_row_labels, is_marked_header
from adjfree.io.table.notation import is_number
from adjfree.io.table.preamble import first_data_row, is_label, is_units_row
from adjfree.io.table.separator import Lines, find_separator
from adjfree.io.table.truths import TRUTH_WORD, lines_as_numbers, rows_as_numbers, truth_columns
from adjfree.io.text import Text
from adjfree.io.wanted import Wanted

# Enough rows to tell what a column holds, and few enough to take apart cell by cell.
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 2**16
_FEWEST_SAMPLE_ROWS = 4  # however long they are: a header, and three rows to show an index
_MOST_SAMPLE_LINES = 10_000  # a text without a number that far down is no table
_HEADER_LINES = 3  # groups, names and units
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w.+"-])"?[,;]*', re.IGNORECASE)
_TRIPLET_NAMES = re.compile(r"(i,j|rows?,col(umn)?s?),[^,]+", re.IGNORECASE)


@dataclass
class Layout:
    separator: str
    start: int  # the line of the first row
    columns: Columns
    notes: list[str]
    # Raised unless the expected length settles it; with the rows that are then dropped on top.
    doubt: Fault | None = None
    doubted_rows: int = 0
    marked: MarkedRows | None = None  # in a table with row labels

    def is_row(self, number: int, line: str) -> bool:
        """Whether a line that begins like a comment is data."""
        return self.marked is not None and self.marked.is_row(number, line)


def find_layout(text: Text, wanted: Wanted, in_sheet: bool) -> Layout:
    sample, comments = _sample(text)
    if sample and (declared := _SEPARATOR_LINE.fullmatch(sample[0][1])):
        separator, sample = declared[1], sample[1:]
    elif in_sheet:
        separator = "\t"
    else:
        has_numbers = any(_has_value(line) for _, line in sample)
        lines = sample if has_numbers else sorted(sample + comments)
        separator = find_separator(lines_as_numbers(lines), wanted)
    rows = [row for row in _split(sample, separator) if not is_blank(row.text, separator)]
    marked_lines = _split(comments, separator)
    rows, marked = _with_marked_rows(rows, marked_lines, separator, wanted, in_sheet)
    start = _start(rows, separator, wanted)
    above, truths = rows[:start], truth_columns(rows[start:])
    if separator != SPACE and not above:
        above = [row for row in marked_lines if is_marked_header(row, rows[0])]
    body = rows_as_numbers(rows[start:], truths)
    line = body[0].line
    columns = _columns(above, body)
    columns.truths = truths
    body = [row for row in body if row.cells]
    if wanted.kind == "matrix" and _TRIPLET_NAMES.fullmatch(",".join(columns.names)):
        raise Fault(
            "the header names a row, a column and a value, but a table is read as a dense matrix. "
            "Save a sparse matrix as Matrix Market, or with scipy.sparse.save_npz.",
            above[-1].line,
        )
    if wanted.name is not None:
        columns.keep_only(wanted.name)
    else:
        columns.keep_data(above, body, separator, wanted)
        if wanted.rhs_name is not None:
            columns.leave_out_rhs(wanted.rhs_name)
    if truths - columns.skipped:
        columns.notes.append("True and False are read as 1 and 0.")
    notes = [f"The numbers start on line {line}."] if above else []
    layout = Layout(separator, line, columns, notes + columns.notes, marked=marked)
    _doubt_first_row(layout, above, body)
    if wanted.kind == "vector" and len(columns.kept) > 1 and len(body) - layout.doubted_rows > 1:
        raise Fault(
            f"expected one row or one column of numbers, found {columns}. "
            "Name one with variable= (on the command line, problem.rhs_variable=).",
            line,
        )
    return layout


def _sample(text: Text) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The lines down to the first number and enough that follow, and the comments among them."""
    sample: list[tuple[int, str]] = []
    comments: list[tuple[int, str]] = []

    def set_aside(number: int, line: str) -> None:
        if len(comments) < _MOST_SAMPLE_LINES:
            comments.append((number, line))

    rows = characters = 0
    for number, line in content_lines(text.lines(), set_aside):
        sample.append((number, line))
        if rows or _has_value(line):
            rows += 1
            characters += len(line)
        is_long = rows >= _FEWEST_SAMPLE_ROWS and characters >= _SAMPLE_CHARACTERS
        if is_long or rows >= _SAMPLE_ROWS or len(sample) >= _MOST_SAMPLE_LINES:
            break
    return sample, comments


def _split(lines: Lines, separator: str) -> list[Row]:
    return [Row(number, line, split(line, separator)) for number, line in lines]


def _has_value(line: str) -> bool:
    return bool(re.search(r'(?:^|[,;|\s])"?[-+(]*\.?\d', line) or TRUTH_WORD.search(line))


def _start(rows: Sequence[Row], separator: str, wanted: Wanted) -> int:
    rows = rows_as_numbers(rows)
    start = first_data_row(rows, separator, wanted.missing)
    return start + _is_numbered_header(rows[start], rows[start + 1 :])


def _with_marked_rows(
    rows: list[Row], comments: list[Row], separator: str, wanted: Wanted, in_sheet: bool
) -> tuple[list[Row], MarkedRows | None]:
    """In a table with row labels, add the rows below the header that only look like comments."""
    header = list(takewhile(lambda row: not any(map(is_number, row.cells)), rows_as_numbers(rows)))
    top = max((row.line for row in header if row.cells), default=0)
    below = [row for row in comments if row.line > top]
    width = max((len(row.cells) for row in rows or below), default=0)
    marked = MarkedRows(separator, width, in_sheet)
    merged = sorted(rows + [row for row in below if marked.is_row(row.line, row.text)])
    if len(merged) > len(header) and has_row_labels(merged[_start(merged, separator, wanted) :]):
        return merged, marked
    return rows, None


def _is_numbered_header(row: Row, below: Sequence[Row]) -> bool:
    """Whether `row` is like pandas' ",0,1,2", and not a row whose first cell is missing."""
    if below and counts_in_brackets([cell for cell in row.cells if is_number(cell)]):
        return True
    index = [each.cell(0) for each in below if each.cells]
    if counts(row.cells, 0) and counts(index, 0) and len(below[0].cells) == len(row.cells) + 1:
        return row.text.startswith(" ")  # the empty first cell, where spaces separate
    if not index or not all(index) or (row.cell(0) and not INDEX_NAME.fullmatch(row.cell(0))):
        return False
    if counts(row.cells[1:], 0):
        is_beyond_chance = row.cell(2) == "1" and row.cell(3) == "2"
        return is_beyond_chance or all(cell.isdigit() or is_label(cell) for cell in index)
    numbered_from_one = counts(row.cells[1:], 1) and counts(index, 1)
    return len(index) > 1 and (numbered_from_one or counts(index, 0) or all(map(is_label, index)))


def _columns(above: Sequence[Row], body: Sequence[Row]) -> Columns:
    if len(above) > 1 and is_units_row(above[-1], above[-2]):
        above = above[:-1]
    names = _column_names(above, body)
    widest = max(1, *(len(row.cells) for row in body))
    width = len(names) or (widest if _is_padded(body[0], widest) else len(body[0].cells) or widest)
    return Columns(names, width)


def _column_names(above: Sequence[Row], body: Sequence[Row]) -> list[str]:
    """The fullest line above the data that has a cell for every column, if there is one."""
    width = max(len(row.cells) for row in body)
    used = [column for column in range(1, width) if any(row.cell(column) for row in body)]
    headers = [
        row.cells
        for row in above[-_HEADER_LINES:]
        if len(row.cells) == width and all(map(row.cell, used))
    ]
    if above and len(above[-1].cells) > width and _is_padded(body[0], len(above[-1].cells)):
        headers = [above[-1].cells]  # it names a column of empty cells
    elif above and not above[-1].cell(1) and len(above[-1].cells) == width > 2:
        unnamed = above[-1].cells.count("")
        if all(above[-1].cells[unnamed:]) and _has_only_keys(body, unnamed):
            headers.append(above[-1].cells)  # an index of several levels, or an empty margin
    if width == 1:
        headers.reverse()  # titles are as wide as the header here, and stand above it
    return max(headers, key=lambda cells: sum(map(bool, cells)), default=[])


def _is_padded(row: Row, width: int) -> bool:
    last = row.text.rstrip(' "')[-1:]
    return last in ",;\t|" and row.text.count(last) >= width - 1


def _has_only_keys(body: Sequence[Row], columns: int) -> bool:
    cells = (cell for row in body for cell in row.cells[:columns])
    return all(cell.isdigit() or not is_number(cell) for cell in cells)


def _doubt_first_row(layout: Layout, above: Sequence[Row], body: Sequence[Row]) -> None:
    """The first row may be a header, and the line above a single column may be its first row."""
    columns, first, rest = layout.columns, body[0], body[1:]
    last = above[-1] if above and above[-1].line == layout.start - 1 else None
    if last and columns.width == 1 and last.text.strip(",; ") and not _is_heading(last, above):
        layout.doubt = Fault(
            f"{quoted(last.text)} is ambiguous: a heading, or a missing or spoiled first number? "
            "Write the number, or start the line with #.",
            last.line,
        )
    elif (
        not columns.names
        and rest
        and counts(first.cells, 0)
        and (columns.width > 2 or are_all_fractions(rest))
    ):
        layout.doubted_rows = 1
        layout.doubt = Fault(
            f"{quoted(first.text)} is ambiguous: data, or the column numbers that pandas writes? "
            "If it is data, add a header with a name for each column; if not, delete the line.",
            first.line,
        )


def _is_heading(last: Row, above: Sequence[Row]) -> bool:
    return is_label(" ".join(last.cells)) or (len(above) > 1 and is_units_row(last, above[-2]))
