"""What counts as a number in a text file."""

import cmath
import re
from typing import Any

import numpy as np

from adjfree.io.faults import Fault, quoted
from adjfree.linalg.arrays import Array

_UNSIGNED = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
# Fortran drops the letter to make room for a third digit: 0.15-100.
_BARE_EXPONENT = re.compile(r"([-+]?\d?\.\d+)([-+][1-3]\d\d)")
_COMPLEX = re.compile(rf"(?:([-+]?{_UNSIGNED})\s*(?=[-+]))?(\+?-|\+|)\s*({_UNSIGNED})(?:[ijIJ]|im)")
_PYTHON_SPELLING = str.maketrans("dD,", "ee.")
GROUPED = re.compile(r"[-+]?\d{1,3}(?:[.,'’_\s]\d{3})+(?:[.,]\d+)?")

SPREADSHEET_ERROR = r"#(?:[^\sa-z,;]+[!?]|\w/\w\b|NV\b)"
_NOT_FINITE = re.compile(r"\(?[-+]?(?:nan|inf|infinity|∞)(?:[-+].*[ij])?\)?", re.IGNORECASE)
_PLACEHOLDER = re.compile(
    rf"NA|[-+–—?.*]|\*+|--|<NA>|{SPREADSHEET_ERROR}|Err:\d+"
    r"|(?i:n/a|n\.a\.|null|none|missing|true|false)"
)


def parse(cell: str) -> float | complex | None:
    """The number that `cell` spells, with a decimal point or comma; None if it spells none."""
    if _REAL.fullmatch(cell):
        return _real(cell)
    if match := _COMPLEX.fullmatch(cell[1:-1] if cell[:1] + cell[-1:] == "()" else cell):
        real, sign, imaginary = match.groups("0")
        return complex(_real(real), _real(sign[-1:] + imaginary))
    if match := _BARE_EXPONENT.fullmatch(cell):
        return float("e".join(match.groups()))
    return None


def is_number(cell: str) -> bool:
    return bool(_REAL.fullmatch(cell)) or parse(cell) is not None


def is_placeholder(cell: str) -> bool:
    """Whether `cell` is what programs and people put where they have no number."""
    return bool(_NOT_FINITE.fullmatch(cell) or _PLACEHOLDER.fullmatch(cell))


def finite_number(cell: str, line: int, column: int, advice: str = "") -> float | complex:
    value = parse(cell)
    if value is not None and cmath.isfinite(value):
        return value
    if not cell:
        raise Fault(f"the cell in column {column} is empty. Write 0 if it means zero.", line)
    if value is not None or _NOT_FINITE.fullmatch(cell):
        cause = "is NaN or infinite; every entry must be a finite number."
    elif GROUPED.fullmatch(cell):
        cause = "has thousands separators. Save the numbers without them."
    else:
        cause = f"is not a number.{advice}"
    raise Fault(f"{quoted(cell)} in column {column} {cause}", line)


def parse_plain(block: str, width: int, **options: Any) -> Array | None:
    """The rows of a block of plain finite numbers, by NumPy's strict and fast parser.

    None means that the block needs a closer look, line by line.
    """
    if not block.isascii():
        return None
    if "D" in block or "d" in block:
        block = block.replace("D", "e").replace("d", "e")
    lines = list(filter(str.strip, block.split("\n")))
    if not lines:
        return np.empty((0, width))
    try:
        rows = np.loadtxt(lines, comments=None, ndmin=2, **options)
    except ValueError:
        return None
    # An unclosed quote would swallow lines.
    return rows if rows.shape == (len(lines), width) and np.isfinite(rows).all() else None


def _real(spelling: str) -> float:
    try:
        return float(spelling)
    except ValueError:
        return float(spelling.translate(_PYTHON_SPELLING))
