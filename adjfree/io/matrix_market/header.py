"""The banner and the line of sizes of a Matrix Market file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjfree.io.faults import Fault, quoted
from adjfree.io.text import Text, numbered_lines
from adjfree.io.triplets import MIRRORS

_BANNER = re.compile(r"\s*%+\s*MatrixMarket\s+(matrix|vector)\b", re.IGNORECASE)

_NUMBERS_PER_VALUE = {
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
    "pattern": 0,
}
_COMMENT = re.compile(r"%.*")


@dataclass(frozen=True)
class Header:
    shape: tuple[int, int]
    entries: int
    indices: int  # the numbers before each value: none in the array format
    field: str
    symmetry: str
    line: int  # of the sizes

    @property
    def width(self) -> int:
        return self.indices + _NUMBERS_PER_VALUE[self.field]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self.field == "complex" else float)


def has_banner(text: Text) -> bool:
    return bool(_BANNER.match(_opening(text)[1]))


def _opening(text: Text) -> tuple[int, str]:
    """The banner, or else the first line that is no comment."""
    for number, line in text.lines():
        if _BANNER.match(line) or line.lstrip()[:1] not in ("%", "#", ""):
            return number, line
    return 1, ""


def read_header(text: Text) -> Header:
    number, banner = _opening(text)
    kind, layout, field, symmetry = _read_banner(banner, number)
    number, line = next(data_lines(text, number + 1), (number, ""))
    names = ["rows", "columns"] if kind == "matrix" else ["length"]
    indices = len(names) if layout == "coordinate" else 0
    names += ["entries"] * bool(indices)
    words = line.split()
    if not words:
        raise Fault("the file ends before the line of sizes; it is truncated.", number)
    if len(words) != len(names) or not all(re.fullmatch(r"\+?\d{1,30}", word) for word in words):
        raise Fault(f"expected the sizes ({', '.join(names)}), found {quoted(line)}.", number)
    sizes = [int(word) for word in words]
    m, d = sizes[0], sizes[1] if kind == "matrix" else 1
    if symmetry != "general" and m != d:
        raise Fault(f"a {symmetry} matrix must be square, not {m} x {d}.", number)
    if indices:
        entries = sizes[-1]
    elif symmetry == "general":
        entries = m * d
    else:
        entries = m * (m - 1 if symmetry == "skew-symmetric" else m + 1) // 2
    return Header((m, d), entries, indices, field, symmetry, number)


def _read_banner(banner: str, line: int) -> tuple[str, str, str, str]:
    match = _BANNER.match(banner)
    words = banner[match.start(1) :].lower().replace("\0", "").split() if match else []
    if len(words) < 3:
        raise Fault(
            "expected a banner such as '%%MatrixMarket matrix coordinate real general', "
            f"found {quoted(banner)}.",
            line,
        )
    kind, layout, field, symmetry = [*words, "general"][:4]
    for word, choices in (
        (layout, ["coordinate"] if field == "pattern" else ["coordinate", "array"]),
        (field, [*_NUMBERS_PER_VALUE]),
        (symmetry, ["general", *MIRRORS]),
    ):
        if word not in choices:
            raise Fault(f"the banner has {quoted(word)} in place of {' or '.join(choices)}.", line)
    return kind, layout, field, symmetry


def without_comments(block: str) -> str:
    return _COMMENT.sub("", block) if "%" in block else block


def data_lines(text: Text, start: int) -> Iterator[tuple[int, str]]:
    for first, block in text.blocks(start):
        yield from entry_lines(first, without_comments(block))


def entry_lines(first: int, block: str) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in numbered_lines(first, block) if line.strip())
