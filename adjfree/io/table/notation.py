"""How a table spells its numbers: the decimal mark, thousands separators and negative signs."""

import re
from collections.abc import Iterable

from adjfree.io import numerals
from adjfree.io.faults import Fault, quoted

SPACES = " \xa0\u2009\u202f"  # plain, no-break, thin and narrow no-break
_NEVER_DECIMAL = SPACES + "'’"
# 1,234.5 or 1 234,5, and India's 12,34,567.5
GROUPED = re.compile(
    rf"[-+]?[1-9]\d{{0,2}}(?:,\d\d(?=,\d))*([.,{_NEVER_DECIMAL}])\d{{3}}(?:\1\d{{3}})*"
    r"(?:(?!\1)[.,]\d+)?"
)
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = {mark: re.compile(rf"[-+]?\d+(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?") for mark in ".,"}
_MAGNITUDE = rf"[.,]?\d[\d.,{_NEVER_DECIMAL}]*(?:[eE][-+]?\d+)?"
_NEGATIVE = re.compile(rf"\(({_MAGNITUDE})\)|({_MAGNITUDE})-")


class MarkFault(Fault):
    """A point or a comma that may yet turn out to separate thousands."""


def signed(cell: str) -> str:
    """The accountants' (8) and 8- as -8."""
    if cell[-1:] in ")-" and (match := _NEGATIVE.fullmatch(cell)):
        return "-" + (match[1] or match[2])
    return cell


def is_number(cell: str) -> bool:
    """Whether `cell` is a number in any notation."""
    cell = signed(cell)
    return numerals.is_number(cell) or bool(GROUPED.fullmatch(cell))


def find_thousands_mark(cells: Iterable[tuple[str, bool]]) -> str:
    """The point or comma that the cells, each quoted or not, prove to group thousands; or ""."""
    has_quoted_comma = has_point = False
    for spelling, is_quoted in cells:
        cell = signed(spelling)
        if _EITHER_MARK.fullmatch(cell):
            has_quoted_comma |= is_quoted and "," in cell
        elif (match := GROUPED.fullmatch(cell)) and match[1] in ".,":
            return match[1]
        else:
            has_point |= "." in cell and is_number(cell)
    # An unquoted 1,234 could be a slip of the hand; quotes come from a program, with one notation.
    return "," if has_quoted_comma and has_point else ""


class Notation:
    """Follows a table's numbers, which have one decimal mark. Some number must prove which."""

    def __init__(self, usual_mark: str, thousands_mark: str = "") -> None:
        self._usual = usual_mark  # needs no proof
        self._thousands = thousands_mark
        self.mark = {".": ",", ",": ".", "": ""}[thousands_mark]
        self.is_settled = bool(thousands_mark)
        self.has_integers = False
        self.first_bracketed: tuple[str, int] | None = None
        self._first_marked = ("", 0)

    def plain(self, spelling: str, line: int) -> str:
        """A number with a leading sign and no thousands separators; other cells as they are."""
        if self.is_settled and _PLAIN[self.mark].fullmatch(spelling):
            return spelling
        cell = signed(spelling)
        if match := GROUPED.fullmatch(cell):
            if match[1] in _NEVER_DECIMAL or match[1] == self._thousands:
                cell = cell.replace(match[1], "")
            elif not _EITHER_MARK.fullmatch(cell):
                raise MarkFault(self._clash(spelling), line)
        elif not numerals.is_number(cell):
            return spelling
        if spelling[0] == "(" != cell[0]:
            self.first_bracketed = self.first_bracketed or (spelling, line)
        for mark in ".,":
            if mark in cell and (mark != self.mark or not self.is_settled):
                self._see_mark(mark, cell, line)
        self.has_integers |= cell.lstrip("+-").isdigit()
        return cell

    def check_settled(self) -> None:
        # Points with three decimals in every single cell are a format like %.3f.
        if self.is_settled or not self.mark or (self.mark == "." and not self.has_integers):
            return
        cell, line = self._first_marked
        raise MarkFault(
            f"{quoted(cell)} is ambiguous: is {self.mark!r} a decimal mark or a thousands "
            f"separator? Write {cell}0 for the one; for the other, save without separators.",
            line,
        )

    def _see_mark(self, mark: str, cell: str, line: int) -> None:
        if not self.mark:
            self.mark, self._first_marked = mark, (cell, line)
        if mark != self.mark:
            raise MarkFault(self._clash(cell), line)
        self.is_settled = mark == self._usual or not _EITHER_MARK.fullmatch(cell)

    def _clash(self, cell: str) -> str:
        other, line = self._first_marked
        rival = f"the numbers whose thousands are separated by {self._thousands!r}"
        return (
            f"{quoted(cell)} does not agree with "
            f"{rival if self._thousands else f'{quoted(other)} on line {line}'}. "
            "Use one decimal mark throughout, and no thousands separators."
        )
