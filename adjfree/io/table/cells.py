"""Split the lines of a table into cells."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from adjfree.io.numerals import SPREADSHEET_ERROR

SPACE = " "  # as a separator: any run of white space
WHOLE_LINE = "\n"  # as a separator: none, so that 1 200,5 is one cell

_COMMENT_LINE = re.compile(rf"\s*(?:%|```|(?!{SPREADSHEET_ERROR})#)")
_TRAILING_COMMENT = re.compile(r'(?<=\d) +[#%] [^"]*$')
# The mark is part of a label, as in "milk 3 % fat,1,2".
_MARK_IN_LABEL = re.compile(r"\s*[^\W\d][^,;\t|#%]*[#%][^,;\t|]*[,;\t|][-+.]*\d")
# A no-break space before three digits groups thousands, and must not pass for a separator.
_WORD = re.compile(r'"[^"]*"(?!\S)|(?:\S+|(?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d)))+')
# Quoted text that goes on in the next line. With numbers in it, it is a row behind a stray quote.
_OPEN_TEXT = re.compile(r'(?:^|[,;\t|] *)"(?:(?![,;\t|] *[-+]?\d)[^"]|"")*$')


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def content_lines(
    lines: Iterable[tuple[int, str]], is_row: Callable[[int, str], object] | None = None
) -> Iterator[tuple[int, str]]:
    """The lines without their comments, and joined where quoted text holds a line break.

    `is_row` is asked about each line that begins like a comment.
    """
    pending: list[tuple[int, str]] = []
    for number, line in lines:
        if pending and line.count('"') % 2:
            number, line = pending[0][0], " ".join([*(text for _, text in pending), line])
            pending = []
        elif pending and _OPEN_TEXT.match(f'"{line}') and re.search(r"[^\W\d]{2}", line):
            pending.append((number, line))
            continue
        yield from pending
        pending = []
        if _COMMENT_LINE.match(line) and not (is_row and is_row(number, line)):
            continue
        if line.count('"') % 2 and _OPEN_TEXT.search(line):
            pending = [(number, line)]
        elif ("#" in line or "%" in line) and not _MARK_IN_LABEL.match(line):
            yield number, _TRAILING_COMMENT.sub("", line)
        else:
            yield number, line
    yield from pending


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
