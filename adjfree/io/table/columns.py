"""Which columns of a table hold its data, and which an index, text or nothing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from adjfree.io.faults import Fault, listed, quoted
from adjfree.io.table.cells import SPACE, Row
from adjfree.io.table.notation import is_number
from adjfree.io.table.preamble import is_row_label
from adjfree.io.wanted import Wanted

INDEX_NAME = re.compile(r"Unnamed: \d+(\.\d+)?|index|idx|id|row|#|no\.?|nr\.?", re.IGNORECASE)
_DATE_NAME = re.compile(r"date|datum|day|time(stamp)?|datetime", re.IGNORECASE)


@dataclass
class Columns:
    names: list[str]  # none, if there is no header
    width: int  # of a row, without the empty cells at its end
    skipped: set[int] = field(default_factory=set)
    empty: set[int] = field(default_factory=set)  # skipped as long as no number turns up in them
    truths: set[int] = field(default_factory=set)  # of True and False
    notes: list[str] = field(default_factory=list)

    @property
    def kept(self) -> list[int]:
        return [column for column in range(self.width) if column not in self.skipped]

    def __str__(self) -> str:
        names = [quoted(self.names[i]) if self.names else str(i + 1) for i in self.kept]
        return f"the columns {listed(names)}"

    def find(self, name: str) -> int | None:
        """The column with this name, else with it in another letter case or this number from 1."""
        matches = [column for column, each in enumerate(self.names) if each == name] or [
            column for column, each in enumerate(self.names) if each.casefold() == name.casefold()
        ]
        if not matches and name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        return matches[0] if len(matches) == 1 else None

    def keep_only(self, name: str) -> None:
        if (chosen := self.find(name)) is None:
            raise Fault(f"no single column is called {name!r}; it has {self}.")
        self.skipped = set(range(self.width)) - {chosen}

    def leave_out_rhs(self, name: str) -> None:
        """If there is no such column, the reading of the right-hand side says so."""
        if (column := self.find(name)) is None:
            return
        self.empty.discard(column)
        if self.kept == [column]:
            raise Fault(f"{name!r} is the right-hand side, so no column is left for the matrix.")
        if column not in self.skipped:
            self._skip(column, "is the right-hand side")

    def keep_data(
        self, above: Sequence[Row], body: Sequence[Row], separator: str, wanted: Wanted
    ) -> None:
        """Leave out the index, columns of text and empty columns."""
        in_margin, several = True, len(body) > 1
        for column in range(self.width):
            name = self.names[column] if self.names else None
            is_index_name = bool(name and INDEX_NAME.fullmatch(name))
            if column and name != "" and is_number(body[0].cell(column)) and not is_index_name:
                in_margin = False
                continue
            cells = [row.cell(column) for row in body]
            filled = [cell for cell in cells if cell]
            # Where data may be missing, a whole column of it may be.
            is_gap = wanted.missing and (name or (name is None and not in_margin))
            if several and not filled and not is_gap:
                self.empty.add(column)
                self._skip(column, "is empty" if name or not in_margin else "")
            elif in_margin and (name == "" or (is_index_name and counts(cells, 0, 1))):
                self._skip(column, "is an index")
            elif several and filled and (name or in_margin) and all(map(is_row_label, filled)):
                self._skip(column, "holds text")
            elif not column and self._has_bare_index(above, body, separator, wanted):
                self._skip(column, "is an index")
            else:
                in_margin = False
        for column in self.kept if self.names else []:
            if _DATE_NAME.fullmatch(name := self.names[column]):  # perhaps as serial numbers
                self.notes.append(f"Column {column + 1}, {quoted(name)}, is read as data.")
        if not self.kept:  # then the reader is to report the first cell that is no number
            self.skipped = self.skipped - self.empty if self.empty else set()
            self.empty = set()

    def _skip(self, column: int, reason: str) -> None:
        self.skipped.add(column)
        if reason:
            self.notes.append(f"Column {column + 1} {reason} and was left out.")

    def _has_bare_index(
        self, above: Sequence[Row], body: Sequence[Row], separator: str, wanted: Wanted
    ) -> bool:
        """Whether a first column that counts the rows is an index, though no header says so."""
        cells = [row.cell(0) for row in body]
        if self.width < 2 or len(body) < 2:
            return False
        if counts_in_brackets(cells):
            raise Fault(
                f"{quoted(cells[0])} is ambiguous: a negative number, or the number of the row? "
                "Write -1 for the one; for the other, delete the column.",
                body[0].line,
            )
        if not counts(cells, 0, 1):
            return False
        if wanted.kind == "vector":
            return self.width == 2 and (len(body) > 2 or bool(self.names) or cells[0] == "0")
        if self.names:
            return False
        one_name_short = bool(above) and len(above[-1].cells) == self.width - 1
        if one_name_short and body[0].text.startswith('"') and not body[0].text.endswith('"'):
            return True  # R's write.table
        short_header = one_name_short and separator == SPACE
        if short_header and above[-1].text.startswith(" ") and body[0].text.startswith("0"):
            return True  # pandas, with spaces
        if short_header or (cells[0] == "0" and len(body) > 2 and are_all_fractions(body, 1)):
            raise Fault(
                "the first column is ambiguous: data, or an index that counts the rows? Add a "
                "header line with a name for each column, and call an index 'index'.",
                body[0].line,
            )
        return False


def counts(cells: Sequence[str], *starts: int) -> bool:
    """Whether the cells are consecutive integers from one of `starts`."""
    return bool(cells) and any(
        all(cell == str(number) for number, cell in enumerate(cells, start)) for start in starts
    )


def counts_in_brackets(cells: Sequence[str]) -> bool:
    """Whether the cells are (1), (2) and so on, as printed tables number rows and columns."""
    return len(cells) > 1 and all(cell == f"({number})" for number, cell in enumerate(cells, 1))


def are_all_fractions(body: Sequence[Row], first_column: int = 0) -> bool:
    """Whether no number is spelled as an integer, as when pandas writes floats."""
    return not any(cell.lstrip("+-").isdigit() for row in body for cell in row.cells[first_column:])
