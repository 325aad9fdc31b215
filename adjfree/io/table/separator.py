"""Find out what separates the cells of a table."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile

from adjfree.io.faults import Fault, quoted
from adjfree.io.numerals import is_not_finite, is_placeholder
from adjfree.io.table.cells import SPACE, WHOLE_LINE, split
from adjfree.io.table.notation import GROUPED, SPACES, is_number, signed
from adjfree.io.table.preamble import is_row_label
from adjfree.io.wanted import Wanted

_SEPARATORS = (";", "\t", "|", ",", SPACE)  # the earlier one wins a tie
_PROBED_CHARACTERS = 2000  # of a line: some eighty numbers, which are evidence enough
_COMMA_PAIR = re.compile(rf"([-+]?\d+(?:[{SPACES[1:]}'’]\d{{3}})*),(\d+(?:[eEdD][-+]?\d+)?)")

Lines = Sequence[tuple[int, str]]


def find_separator(sample: Lines, wanted: Wanted) -> str:
    """The separator that leaves the fewest digits outside numbers."""
    lines = [line[:_PROBED_CHARACTERS] for _, line in sample]
    start = _first_numeric(lines)
    header = lines[start - 1] if start else ""
    body = [(number, signed(line.strip())) for number, line in sample[start:]]
    if _is_one_grouped_column(header, body, wanted):
        return WHOLE_LINE
    stray_digits = {}
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in lines]
        separates = any(
            separator in re.sub(r'"[^"]*"', "", line)
            and any(is_number(cell) or is_not_finite(cell) for cell in row)
            for line, row in zip(lines, rows, strict=True)
        )
        if separator == SPACE:
            separates = "\t" not in stray_digits or not _has_only_tabs_between_numbers(
                lines[start:]
            )
        if separates:
            # Titles do not vote: "Run 3" has a number only if spaces separate.
            others = (
                cell
                for line, row in zip(lines[start:], rows[start:], strict=True)
                for cell in row
                if not is_number(cell) or (separator == "," and _may_be_two(cell, line))
            )
            stray_digits[separator] = sum(map(str.isdigit, "".join(others)))
    best = min(stray_digits, key=stray_digits.__getitem__)
    for earlier in takewhile(best.__ne__, stray_digits):
        if _cuts_only_text(best, earlier, lines[max(start, len(lines) // 2) :]):  # below any titles
            return earlier
    if best in (",", SPACE) and "," in stray_digits:
        return _comma_or_space(header, body, wanted) or best
    return best


def _cuts_only_text(separator: str, other: str, lines: Sequence[str]) -> bool:
    """Whether `separator` owes its numbers to text, as the space does in "A,1,5 Jan 2024".

    Then `other` makes proper cells of every line, while `separator` leaves some of them joined.
    """

    def is_proper(cell: str) -> bool:
        return not cell or is_number(cell) or is_placeholder(cell) or is_row_label(cell)

    def is_joined(cell: str) -> bool:
        return other in cell and not is_number(cell) and any(map(is_number, split(cell, other)))

    unquoted = [re.sub(r'"[^"]*"', "text", line) for line in lines]
    return all(is_proper(cell) for line in unquoted for cell in split(line, other)) and any(
        is_joined(cell) for line in unquoted for cell in split(line, separator)
    )


def _has_only_tabs_between_numbers(lines: Sequence[str]) -> bool:
    """Whether spaces belong to the cells, as in "31 Jan 2024" or "sensor 1"."""
    cells = (cell.split() for line in lines for cell in line.split("\t"))
    is_even = len({line.count("\t") for line in lines}) == 1
    return is_even and not any(
        len(words) > 1 and all(map(is_number, words[-2:])) for words in cells
    )


def _may_be_two(cell: str, line: str) -> bool:
    """In 8,5 234,4 the space separates, and does not group the thousands of 5 234."""
    return " " in cell and bool(GROUPED.fullmatch(cell)) and f'"{cell}"' not in line


def _first_numeric(lines: Sequence[str]) -> int:
    starts = (index for index, line in enumerate(lines) if re.match(r'[\s"(]*[-+.]*\d', line))
    return next(starts, 0)


def _is_one_grouped_column(header: str, body: Lines, wanted: Wanted) -> bool:
    """Whether lines like 1.200,5 and 1 200,5 are one number each, and not two."""
    if not all(is_number(line) for _, line in body):
        return False
    divisible = [
        (number, line)
        for number, line in body
        if GROUPED.fullmatch(line) and re.search(r" |\..*,|,.*[.,]", line)
    ]
    if not divisible:
        return False
    has_decimal_comma = any(re.search(r"[ .]\d+,", line) for _, line in divisible)
    has_one_name = bool(re.fullmatch(r"[^ ,]+", header.rstrip()))
    if not has_decimal_comma and re.fullmatch(r"\w+[ ,]\w+", header.strip()):
        return False  # two names
    *inner, last = (not re.search("[ ,]", line) for _, line in body)  # which cannot be split
    if wanted.kind == "matrix":  # to which a short row is damage, rather than a small number
        return (any(inner) and has_decimal_comma) or (any([*inner, last]) and has_one_name)
    # A last line alone could also be what is left of two columns that were cut short.
    if any(inner) or (last and (has_one_name or has_decimal_comma or wanted.length == len(body))):
        return True
    if has_decimal_comma and wanted.kind == "vector" and not header and inner:
        raise _one_or_two(*divisible[0])
    return has_decimal_comma and has_one_name


def _comma_or_space(header: str, body: Lines, wanted: Wanted) -> str | None:
    """Decide whether lines like 1,5 are two columns or one; None if the lines are not like that."""
    pairs = [match for _, line in body if (match := _COMMA_PAIR.fullmatch(line))]
    others = (line for _, line in body if "," in line and not _COMMA_PAIR.fullmatch(line))
    if not pairs or any(
        all(is_number(cell) and not _may_be_two(cell, line) for cell in split(line, ","))
        for line in others
    ):
        return "," if pairs else None
    if any(len(split(line, SPACE)) > 1 and is_number(line.split()[0]) for _, line in body):
        return None
    if len(split(header, ",")) == 2 and ", " not in header:
        return ","  # two names above them
    if any(not pair[1].lstrip("+-").isdigit() for pair in pairs):
        return SPACE  # who groups thousands with a space has a decimal comma
    if len(body) == 1 and wanted.length != 1:
        return ","
    # No program writes the integers -0 or 05.
    decimal = any(pair[1] == "-0" or re.match(r"0\d", pair[2]) for pair in pairs)
    lone_values = len(pairs) < len(body)
    if wanted.kind == "matrix":
        if not decimal:
            return ","
    elif wanted.name is not None and not header and not decimal and not lone_values:
        return ","
    elif decimal or lone_values or len(body) == 1:
        return SPACE
    elif _resemble_two_columns(pairs) != (wanted.kind == "vector"):
        return SPACE if wanted.kind == "vector" else ","
    raise _one_or_two(*next(each for each in body if each[1] == pairs[0][0]))


def _resemble_two_columns(pairs: Sequence[re.Match[str]]) -> bool:
    """Whether they look like an index or a time with its values, or like a matrix of digits."""
    steps = {float(below[1]) - float(above[1]) for above, below in pairwise(pairs)}
    evenly_rising = len(steps) == 1 and min(steps) > 0
    return evenly_rising or all(re.fullmatch(r"[-+]?\d,\d", pair[0]) for pair in pairs)


def _one_or_two(number: int, line: str) -> Fault:
    separator = "sep= " if " " in line else "sep=,"
    return Fault(
        f"{quoted(line)} is ambiguous: one number with a decimal comma, or two numbers? "
        f"Add a first line 'sep=;' for one, or '{separator}' for two.",
        number,
    )
