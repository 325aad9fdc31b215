"""The opening lines of a Harwell-Boeing or Rutherford-Boeing file."""

import re
from dataclasses import dataclass

from adjfree.io.faults import Fault, quoted
from adjfree.io.harwell_boeing.fortran import Format, Records
from adjfree.io.text import Text

_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_MATRIX_TYPE = re.compile(r"\s*([rcipq])([suhzr])([ae])((?:\s+\d{1,14}){3,4})\s*", re.IGNORECASE)
# The type of data, its position and organisation, a name of eight characters, the field, sizes.
_SUPPLEMENT_TYPE = re.compile(
    r"([a-z]{3})[lrs ]([sde ]) .{8} ([rcip ])((?:\s+\d{1,14}){2,3})\s*", re.IGNORECASE
)
_RHS_TYPE = re.compile(r"\s*([FM])([GN ]?)([XN ]?)\s+(\d{1,14})(?:\s+(\d{1,14}))?\s*", re.I)
_FORMATS = re.compile(r"\((?:[^()]|\([^()]*\))*\)")


@dataclass(frozen=True)
class MatrixHeader:
    field: str  # r, c, i or p: real, complex, integer or pattern
    symmetry: str
    is_elemental: bool
    rows: int
    columns: int  # or elements
    indices: int
    formats: list[Format]  # of pointers, indices, values and right-hand sides
    line: int  # of the sizes


@dataclass(frozen=True)
class VectorsHeader:
    """Right-hand sides, behind their matrix or in a file of their own."""

    rows: int
    count: int
    organisation: str  # d, s or e: dense, sparse or elemental
    indices: int
    is_complex: bool
    formats: list[Format]  # of pointers and indices if it is sparse, and last of the values
    has_guess: bool = False
    has_solution: bool = False


def has_header(text: Text) -> bool:
    """Whether a line of types and sizes stands in its place, with formats below it."""
    opening = [*next(text.blocks(), (1, ""))[1].split("\n", 4), "", "", ""]
    return any(
        pattern.fullmatch(opening[index]) and opening[index + 1].lstrip().startswith("(")
        for index, pattern in ((2, _MATRIX_TYPE), (1, _SUPPLEMENT_TYPE))
    )


def read_header(records: Records) -> tuple[MatrixHeader | None, VectorsHeader | None]:
    """From the second line on. The counts of lines are not used, since real files miscount."""
    second = records.next_line("header")
    if supplement := _SUPPLEMENT_TYPE.fullmatch(second):
        return None, _supplement(supplement, records)
    match = _MATRIX_TYPE.fullmatch(records.next_line("header").lower())
    if match is None:
        raise Fault("expected the type of the matrix and its sizes.", records.line)
    field, structure, storage, sizes = match.groups()
    rows, columns, indices = map(int, sizes.split()[:3])
    line, symmetry = records.line, _SYMMETRIES.get(structure, "general")
    if field == "q":
        raise Fault("its values are in another file. Take the Matrix Market form.", line)
    if storage == "e" and structure == "r":
        raise Fault("rectangular elements are not read. Take the Matrix Market form.", line)
    if storage == "a" and symmetry != "general" and rows != columns:
        raise Fault(f"a {symmetry} matrix must be square, not {rows} x {columns}.", line)
    line_counts = second.split()
    has_rhs = len(line_counts) == 5 and line_counts[-1].strip("0") != ""
    formats = _formats(records, 2 + (field != "p" or has_rhs))
    matrix = MatrixHeader(field, symmetry, storage == "e", rows, columns, indices, formats, line)
    return matrix, _attached_vectors(matrix, records) if has_rhs else None


def _attached_vectors(matrix: MatrixHeader, records: Records) -> VectorsHeader:
    line = records.next_line("header")
    match = _RHS_TYPE.fullmatch(line.upper())
    if match is None:
        raise Fault(
            f"expected the type and number of right-hand sides, found {quoted(line)}.", records.line
        )
    like_the_matrix = "e" if matrix.is_elemental else "s"
    return VectorsHeader(
        matrix.rows,
        count=int(match[4]),
        organisation="d" if match[1] == "F" else like_the_matrix,
        indices=int(match[5] or 0),
        is_complex=matrix.field == "c",
        formats=matrix.formats,
        has_guess=match[2] == "G",
        has_solution=match[3] == "X",
    )


def _supplement(match: re.Match[str], records: Records) -> VectorsHeader:
    kind, organisation, field, sizes = (part.lower() for part in match.groups())
    if kind not in ("rhs", "sln", "est") or organisation == "e" or field == "p":
        raise Fault(
            f"this is Rutherford-Boeing supplementary data of the type {match[0][:5]!r}. Only "
            "dense or sparse right-hand sides, solutions and estimates are read.",
            records.line,
        )
    rows, count, indices = [*map(int, sizes.split()), 0][:3]
    needed = 3 if organisation == "s" else 1
    formats = _formats(records, needed)[:needed]
    return VectorsHeader(rows, count, organisation.strip() or "d", indices, field == "c", formats)


def _formats(records: Records, needed: int) -> list[Format]:
    line = records.next_line("header")
    formats = [Format.parse(each, records.line) for each in _FORMATS.findall(line)]
    if len(formats) < needed:
        raise Fault(f"expected {needed} Fortran formats, found {quoted(line)}.", records.line)
    return formats
