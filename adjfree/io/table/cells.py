"""Split the lines of a table into cells, and find out what separates them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from adjfree.io.faults import Fault, quoted
from adjfree.io.numerals import GROUPED, SPREADSHEET_ERROR, is_number

SPACE = " "  # as a separator: any run of white space

_SEPARATORS = (";", "\t", "|", ",", SPACE)  # the earlier one wins a tie
_COMMENT_LINE = re.compile(rf"\s*(?:%|```|(?!{SPREADSHEET_ERROR})#)")
_TRAILING_COMMENT = re.compile(r'(?<=\d) +[#%] [^"]*$')
# A no-break space before three digits groups thousands, and must not pass for a separator.
_WORD = re.compile(r'"[^"]*"(?!\S)|(?:\S+|(?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d)))+')
_COMMA_PAIR = re.compile(r"([-+]?\d+),(\d+(?:[eEdD][-+]?\d+)?)")
_PROBED_CHARACTERS = 2000


@dataclass(frozen=True)
class Wanted:
    """What the caller expects of a table, which settles some doubts about how to read it."""

    kind: Literal["matrix", "vector", "array"]
    length: int | None = None
    column: str | None = None


def content_lines(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The lines without their comments."""
    for number, line in lines:
        if not _COMMENT_LINE.match(line):
            yield number, _TRAILING_COMMENT.sub("", line) if "#" in line or "%" in line else line


def is_blank(line: str, separator: str) -> bool:
    """Between tabs that separate there are cells, though empty ones."""
    return not line.strip() and (separator != "\t" or "\t" not in line)


def split(line: str, separator: str) -> list[str]:
    """The cells, without quotes, padding and the empty cells at the end."""
    if '"' not in line and (separator != SPACE or line.isascii()):
        cells = line.split(None if separator == SPACE else separator)
    elif separator == SPACE:
        cells = _WORD.findall(line)
    else:
        mark = re.escape(separator)
        cells = re.findall(rf'( *(?:"[^"]*")+ *|[^{mark}]*){mark}', line + separator)
    cells = [cell.strip() for cell in cells]
    if '"' in line:
        cells = [cell[1:-1].strip() if cell[:1] + cell[-1:] == '""' else cell for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(sample: Sequence[tuple[int, str]], wanted: Wanted) -> str:
    """The separator that leaves the fewest digits outside numbers."""
    lines = [line[:_PROBED_CHARACTERS] for _, line in sample]
    strays = {}
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in lines]
        separates = any(
            separator in re.sub(r'"[^"]*"', "", line) and any(map(is_number, row))
            for line, row in zip(lines, rows, strict=True)
        )
        if separates or separator == SPACE:
            # Titles do not vote: "Run 3" has a number only if spaces separate.
            strays[separator] = sum(
                sum(map(str.isdigit, cell))
                for row in rows[_first_numeric(lines) :]
                for cell in row
                if not is_number(cell) and not (separator in ";\t" and GROUPED.fullmatch(cell))
            )
    best = min(strays, key=strays.__getitem__)
    if best in (",", SPACE) and "," in strays:
        return _comma_or_space(sample, wanted) or best
    return best


def _first_numeric(lines: Sequence[str]) -> int:
    starts = (index for index, line in enumerate(lines) if re.match(r'[\s"(]*[-+.]*\d', line))
    return next(starts, 0)


def _comma_or_space(sample: Sequence[tuple[int, str]], wanted: Wanted) -> str | None:
    """Decide whether lines like 1,5 are two columns or one; None if the lines are not like that."""
    start = _first_numeric([line for _, line in sample])
    body = [(number, line.strip()) for number, line in sample[start:]]
    pairs = [match for _, line in body if (match := _COMMA_PAIR.fullmatch(line))]
    if not pairs or any(
        "," in line and not _COMMA_PAIR.fullmatch(line) and all(map(is_number, split(line, ",")))
        for _, line in body
    ):
        return "," if pairs else None
    if any(len(split(line, SPACE)) > 1 and is_number(line.split()[0]) for _, line in body):
        return None
    if start and len(split(sample[start - 1][1], ",")) == 2 and ", " not in sample[start - 1][1]:
        return ","  # two names above them
    if len(body) == 1 and wanted.length != 1:
        return ","
    # No program writes the integers -0 or 05.
    decimal = any(pair[1] == "-0" or re.match(r"0\d", pair[2]) for pair in pairs)
    lone_values = len(pairs) < len(body)
    if wanted.kind == "matrix":
        if not decimal:
            return ","
    elif wanted.column is not None and not start and not decimal and not lone_values:
        return ","
    elif decimal or lone_values or len(body) == 1:
        return SPACE
    elif _resemble_two_columns(pairs) != (wanted.kind == "vector"):
        return SPACE if wanted.kind == "vector" else ","
    raise Fault(
        f"{quoted(pairs[0][0])} is ambiguous: one number with a decimal comma, or two numbers? "
        "Add a first line 'sep=;' for one, or 'sep=,' for two.",
        next(number for number, line in body if line == pairs[0][0]),
    )


def _resemble_two_columns(pairs: Sequence[re.Match[str]]) -> bool:
    """Whether they look like an index or a time with its values, or like a small integer matrix."""
    steps = {float(below[1]) - float(above[1]) for above, below in pairwise(pairs)}
    evenly_rising = len(steps) == 1 and min(steps) > 0
    return evenly_rising or all(len(pair[0].lstrip("+-")) == 3 for pair in pairs)
