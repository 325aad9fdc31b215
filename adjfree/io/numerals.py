"""What counts as a number in a text file."""

import cmath
import math
import re
from typing import Any

import numpy as np

from adjfree.io.faults import Fault, quoted
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array

_UNSIGNED = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
# Fortran drops the letter to make room for a third digit: 0.15-100.
_BARE_EXPONENT = re.compile(r"([-+]?\d?\.\d+)([-+][1-3]\d\d)")
_COMPLEX = re.compile(rf"(?:([-+]?{_UNSIGNED})\s*(?=[-+]))?(\+?-|\+|)\s*({_UNSIGNED})(?:[ijIJ]|im)")
_PYTHON_SPELLING = str.maketrans("dD,", "ee.")

SPREADSHEET_ERROR = r"#(?:[^\sa-z,;]+[!?]|\w/\w\b|NV\b)"
_NOT_FINITE = re.compile(r"\(?[-+]?(?:nan|inf|infinity|∞)(?:[-+].*[ij])?\)?", re.IGNORECASE)
_INFINITY = re.compile(r"([-+]?)(?:inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(
    rf"|NA|[-+–—?.*]|\*+|--|<NA>|{SPREADSHEET_ERROR}|Err:\d+"
    r"|(?i:\(?[-+]?nan(?:[-+].*[ij])?\)?|n/a|n\.a\.|null|none|missing)"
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


def is_not_finite(cell: str) -> bool:
    return bool(_NOT_FINITE.fullmatch(cell))


def is_placeholder(cell: str) -> bool:
    """Whether `cell` is what programs and people put where they have no number."""
    is_truth_value = cell.lower() in ("true", "false")
    return is_truth_value or is_not_finite(cell) or bool(cell and _MISSING.fullmatch(cell))


def read_number(
    cell: str, line: int, column: int, wanted: Wanted, advice: str = ""
) -> float | complex:
    """The number in `cell`, which is finite unless the caller allows otherwise."""
    value = parse(cell)
    if value is not None and cmath.isfinite(value):
        return value
    if wanted.infinite and (match := _INFINITY.fullmatch(cell)):
        return float(f"{match[1]}inf")
    is_gap = _MISSING.fullmatch(cell)
    if is_gap and wanted.missing:
        return math.nan
    if not cell:
        cause = "is empty. Write 0 if it means zero."
    elif value is not None or is_not_finite(cell):
        cause = "is NaN or infinite; every entry must be a finite number."
    else:
        cause = f"is not a number.{advice}"
    place = f"{quoted(cell) if cell else 'the cell'} in column {column}"
    raise Fault(f"{place} {cause}{wanted.advice_on_gaps if is_gap else ''}", line)


def parse_plain(block: str, width: int, **options: Any) -> Array | None:
    """The rows of a block of plain finite numbers, by NumPy's strict and fast parser.

    None means that the block needs a closer look, line by line.
    """
    if not block.isascii():
        return None
    lines = list(filter(str.strip, with_e_exponents(block).split("\n")))
    if not lines:
        return np.empty((0, width))
    try:
        rows = np.loadtxt(lines, comments=None, ndmin=2, **options)
    except ValueError:
        return None
    # An unclosed quote would swallow lines.
    return rows if rows.shape == (len(lines), width) and np.isfinite(rows).all() else None


def with_e_exponents(block: str) -> str:
    """A block of numbers, with Fortran's 1.5D+02 as 1.5e+02."""
    return block.replace("D", "e").replace("d", "e") if "D" in block or "d" in block else block


def _real(spelling: str) -> float:
    try:
        return float(spelling)
    except ValueError:
        return float(spelling.translate(_PYTHON_SPELLING))
