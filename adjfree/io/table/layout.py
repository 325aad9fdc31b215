"""Work out from a table's first lines where its numbers are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from adjfree.io.faults import Fault, listed, quoted
from adjfree.io.numerals import is_number
from adjfree.io.table.cells import SPACE, Wanted, content_lines, find_separator, is_blank, split
from adjfree.io.table.preamble import Row, first_data_row, is_label, is_row_label
from adjfree.io.text import Text

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**16
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w.+"-])"?[,;]*', re.IGNORECASE)
_INDEX_NAME = re.compile(r"Unnamed: \d+(\.\d+)?|index|idx|id|row|no\.?|nr\.?", re.IGNORECASE)
_TRIPLET_NAMES = re.compile(r"(i,j|rows?,col(umn)?s?),[^,]+", re.IGNORECASE)


@dataclass
class Layout:
    separator: str
    start: int  # the line of the first row
    width: int  # of a row, without the empty cells at its end
    skipped: set[int] = field(default_factory=set)  # columns of indices or text
    notes: list[str] = field(default_factory=list)
    # Raised unless the expected length settles it; with the rows that are then dropped on top.
    doubt: Fault | None = None
    doubted_rows: int = 0


def find_layout(text: Text, wanted: Wanted) -> Layout:
    sample = _sample(text)
    if sample and (declared := _SEPARATOR_LINE.fullmatch(sample[0][1])):
        separator, sample = declared[1], sample[1:]
    else:
        separator = find_separator(sample, wanted)
    rows = [Row(number, line, split(line, separator)) for number, line in sample]
    rows = [row for row in rows if not is_blank(row.text, separator)]
    start = first_data_row(rows, separator)
    start += _is_numbered_header(rows[start], rows[start + 1 :])
    above, body = rows[:start], rows[start:]
    names = _column_names(above, body)
    widest = max(1, *(len(row.cells) for row in body))
    width = len(names) or (widest if _is_padded(body[0], widest) else len(body[0].cells) or widest)
    layout = Layout(separator, body[0].line, width)
    body = [row for row in body if row.cells]
    if above:
        layout.notes.append(f"The numbers start on line {layout.start}.")
    if wanted.kind == "matrix" and _TRIPLET_NAMES.fullmatch(",".join(names)):
        raise Fault(
            "the header names a row, a column and a value, but a table is read as a dense matrix. "
            "Save a sparse matrix as Matrix Market, or with scipy.sparse.save_npz.",
            above[-1].line,
        )
    if not names:
        _doubt_numbered_header(layout, body)
    if wanted.column is not None:
        layout.skipped = set(range(layout.width)) - {_named_column(wanted.column, names, layout)}
    else:
        _skip_columns(layout, names, above, body, wanted)
    last = above[-1] if above and above[-1].line == layout.start - 1 else None
    if last and layout.width == 1 and last.text.strip(",; ") and not is_label(" ".join(last.cells)):
        layout.doubt = Fault(
            f"{quoted(last.text)} is ambiguous: a heading, or a missing or spoiled first number? "
            "Write the number, or start the line with #.",
            last.line,
        )
        layout.doubted_rows = 0
    several_rows = len(body) - layout.doubted_rows > 1
    if wanted.kind == "vector" and layout.width - len(layout.skipped) > 1 and several_rows:
        raise Fault(
            f"expected one row or one column of numbers, found {_choices(names, layout)}. "
            "Name one with variable= (on the command line, problem.rhs_variable=).",
            layout.start,
        )
    return layout


def _sample(text: Text) -> list[tuple[int, str]]:
    """The lines down to the first number, and enough of those that follow."""
    sample = []
    count = characters = 0
    for number, line in content_lines(text.lines()):
        sample.append((number, line))
        if count or re.search(r'(?:^|[,;|\s])"?[-+(]*\.?\d', line):
            count += 1
            characters += len(line)
        enough = count >= _SAMPLE_LINES or (count >= 4 and characters >= _SAMPLE_CHARACTERS)
        if enough or len(sample) >= 50 * _SAMPLE_LINES:
            break
    return sample


def _counts(cells: Sequence[str], *starts: int) -> bool:
    """Whether the cells are consecutive integers from one of `starts`."""
    return bool(cells) and any(
        all(cell == str(number) for number, cell in enumerate(cells, start)) for start in starts
    )


def _are_all_fractions(body: Sequence[Row], first_column: int = 0) -> bool:
    """Whether no number is spelled as an integer, as when pandas writes floats."""
    return not any(cell.lstrip("+-").isdigit() for row in body for cell in row.cells[first_column:])


def _is_numbered_header(row: Row, below: Sequence[Row]) -> bool:
    """Whether `row` is like pandas' ",0,1,2", and not a row whose first cell is missing."""
    index = [each.cell(0) for each in below if each.cells]
    if _counts(row.cells, 0) and _counts(index, 0) and len(below[0].cells) == len(row.cells) + 1:
        return row.text.startswith(" ")  # the empty first cell, where spaces separate
    if not index or not all(index) or (row.cell(0) and not _INDEX_NAME.fullmatch(row.cell(0))):
        return False
    if _counts(row.cells[1:], 0):
        return len(row.cells) > 3 or all(cell.isdigit() or is_label(cell) for cell in index)
    numbered_from_one = _counts(row.cells[1:], 1) and _counts(index, 1)
    return len(index) > 1 and (numbered_from_one or _counts(index, 0) or all(map(is_label, index)))


def _column_names(above: Sequence[Row], body: Sequence[Row]) -> list[str]:
    """The fullest line above the data that has a cell for every column, if there is one."""
    width = max(len(row.cells) for row in body)
    headers = [row.cells for row in above[-3:] if len(row.cells) == width and all(row.cells[1:])]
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
    return last in ",;\t|" and row.text.count(last) == width - 1


def _has_only_keys(body: Sequence[Row], columns: int) -> bool:
    cells = (cell for row in body for cell in row.cells[:columns])
    return all(cell.isdigit() or not is_number(cell) for cell in cells)


def _doubt_numbered_header(layout: Layout, body: Sequence[Row]) -> None:
    first, rest = body[0], body[1:]
    if rest and _counts(first.cells, 0) and (layout.width > 2 or _are_all_fractions(rest)):
        layout.doubted_rows = 1
        layout.doubt = Fault(
            f"{quoted(first.text)} is ambiguous: data, or the column numbers that pandas writes? "
            "If it is data, write its 0 with a decimal (0.0); if not, start the line with #.",
            first.line,
        )


def _skip_columns(
    layout: Layout, names: list[str], above: Sequence[Row], body: Sequence[Row], wanted: Wanted
) -> None:
    """Leave out the index, and columns of text."""
    in_margin = True
    for column in range(layout.width):
        name = names[column] if names else None
        if column and name != "" and is_number(body[0].cell(column)) and not _is_index_name(name):
            in_margin = False
            continue
        cells = [row.cell(column) for row in body]
        filled = [cell for cell in cells if cell]
        several = len(body) > 1
        if in_margin and not name and not filled and several:
            layout.skipped.add(column)
        elif in_margin and (name == "" or (_is_index_name(name) and _counts(cells, 0, 1))):
            layout.skipped.add(column)
            layout.notes.append(f"Column {column + 1} is an index and was left out.")
        elif several and filled and (name or in_margin) and all(map(is_row_label, filled)):
            layout.skipped.add(column)
            layout.notes.append(f"Column {column + 1} holds text and was left out.")
        elif not column and layout.width > 1 and _is_bare_index(layout, names, above, body, wanted):
            layout.skipped.add(column)
            layout.notes.append("Column 1 is an index and was left out.")
        else:
            in_margin = False
    if len(layout.skipped) == layout.width:
        layout.skipped.clear()  # so that the first cell is reported


def _is_index_name(name: str | None) -> bool:
    return name is not None and bool(_INDEX_NAME.fullmatch(name))


def _is_bare_index(
    layout: Layout, names: list[str], above: Sequence[Row], body: Sequence[Row], wanted: Wanted
) -> bool:
    """Whether a first column that counts the rows is an index, though no header says so."""
    cells = [row.cell(0) for row in body]
    if len(body) < 2 or not _counts(cells, 0, 1):
        return False
    if wanted.kind == "vector":
        return layout.width == 2 and (len(body) > 2 or bool(names) or cells[0] == "0")
    if names:
        return False
    one_name_short = bool(above) and len(above[-1].cells) == layout.width - 1
    if one_name_short and body[0].text.startswith('"') and not body[0].text.endswith('"'):
        return True  # R's write.table
    short_header = one_name_short and layout.separator == SPACE
    if short_header and above[-1].text.startswith(" ") and body[0].text.startswith("0"):
        return True  # pandas, with spaces
    if short_header or (cells[0] == "0" and len(body) > 2 and _are_all_fractions(body, 1)):
        raise Fault(
            "the first column is ambiguous: data, or an index that counts the rows? Add a "
            "header line with a name for each column, and call an index 'index'.",
            layout.start,
        )
    return False


def _named_column(name: str, names: list[str], layout: Layout) -> int:
    if names.count(name) == 1:
        return names.index(name)
    if name not in names and name.isdecimal() and 1 <= int(name) <= layout.width:
        return int(name) - 1
    raise Fault(f"no single column is called {name!r}; it has {_choices(names, layout)}.")


def _choices(names: list[str], layout: Layout) -> str:
    columns = [column for column in range(layout.width) if column not in layout.skipped]
    return "the columns " + listed([quoted(names[i]) if names else str(i + 1) for i in columns])
