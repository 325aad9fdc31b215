"""Tell rows whose labels begin with # or %, such as "#2" and "% fat", from comments."""

import re
from dataclasses import dataclass, field

from adjfree.io.faults import listed
from adjfree.io.table.cells import SPACE, Row, split
from adjfree.io.table.notation import is_number
from adjfree.io.table.preamble import SUMMARY, is_label, is_row_label
from adjfree.io.table.truths import truth_value

# Labels that nobody makes by putting # before the label of a row that is to be left out.
_NO_COMMENT = re.compile(r"#\d.*|# of .*|%.*")


@dataclass
class MarkedRows:
    """Decides on the marked lines of a table that has row labels, and remembers the close calls."""

    separator: str
    width: int
    in_sheet: bool  # comments are a habit of text files
    taken: set[int] = field(default_factory=set)
    left_out: set[int] = field(default_factory=set)

    def is_row(self, number: int, line: str) -> bool:
        cells = split(line, self.separator)
        label, *rest = [cell for cell in cells if cell] or [""]
        numeric = [is_number(cell) or truth_value(cell) is not None for cell in rest]
        is_prose = self.separator == SPACE and len(label) == 1  # "% measured in 2024"
        is_summary = SUMMARY.fullmatch(label.lstrip("#% "))
        if not any(numeric) or len(cells) > self.width or is_prose or is_summary:
            return False
        is_row = is_row_label(label) and bool(
            _NO_COMMENT.fullmatch(label) or (self.in_sheet and all(numeric))
        )
        (self.taken if is_row else self.left_out).add(number)
        return is_row

    def __str__(self) -> str:
        unit = "row" if self.in_sheet else "line"
        remarks = (
            (self.taken, "begins the label of a row of data"),
            (self.left_out, "is taken for a comment, so the numbers there were left out"),
        )
        return " ".join(
            f"The # or % on {unit} {listed([str(each) for each in sorted(lines)])} {remark}."
            for lines, remark in remarks
            if lines
        )


def is_marked_header(row: Row, below: Row) -> bool:
    """Whether a marked line names the columns of the next, as "#,a,b" and "% fat,sugar" do."""
    return (
        row.line == below.line - 1
        and len(row.cells) == len(below.cells) > 1
        and (row.cells[0] == "#" or bool(_NO_COMMENT.fullmatch(row.cells[0])))
        and all(map(is_label, row.cells))
    )


def has_row_labels(body: list[Row]) -> bool:
    """Whether each row begins with text. A sheet may have an empty margin before it."""
    return all(is_row_label(next(filter(None, row.cells))) for row in body if row.cells)
