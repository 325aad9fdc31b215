"""Follow a table's decimal mark from its first number to its last."""

import re
from collections.abc import Sequence

from adjfree.io.faults import Fault, quoted

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class DecimalMark:
    """A table has one mark, and some number must show that it does not group thousands."""

    def __init__(self, separator: str) -> None:
        # Semicolons come from the countries of the decimal comma; elsewhere the point is usual.
        self._usual = "," if separator == ";" else "."
        self.mark = ""
        self.is_settled = False
        self._first = ("", 0)
        self.has_integers = False

    def see(self, numbers: Sequence[str], line: int) -> None:
        for cell in numbers:
            for mark in ".,":
                if mark in cell and (mark != self.mark or not self.is_settled):
                    self._see_mark(mark, cell, line)
            if not self.is_settled and cell.lstrip("+-").isdigit():
                self.has_integers = True

    def _see_mark(self, mark: str, cell: str, line: int) -> None:
        if not self.mark:
            self.mark, self._first = mark, (cell, line)
        if mark != self.mark:
            raise Fault(
                f"{quoted(cell)} has a {'point' if mark == '.' else 'comma'}, unlike "
                f"{quoted(self._first[0])} on line {self._first[1]}. Use one decimal mark "
                "throughout, and no thousands separators.",
                line,
            )
        self.is_settled = mark == self._usual or not _MAYBE_THOUSANDS.fullmatch(cell)

    def check_settled(self) -> None:
        # Points with three decimals in every single cell are a format like %.3f.
        if self.is_settled or not self.mark or (self.mark == "." and not self.has_integers):
            return
        cell, line = self._first
        raise Fault(
            f"{quoted(cell)} is ambiguous: is {self.mark!r} a decimal mark or a thousands "
            f"separator? Write {cell}0 for the one; for the other, save without separators.",
            line,
        )
