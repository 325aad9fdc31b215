"""Numbers in the fixed-width fields of a Fortran format such as (16I5) or (1P,5D16.9)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from adjfree.io.faults import Fault, quoted
from adjfree.io.numerals import parse_plain
from adjfree.linalg.arrays import Array

_FORMAT = re.compile(
    r"\((?:(?P<scale>[-+]?\d\d?)P,?)?(?P<repeat>[1-9]\d{0,3})?\(?(?:(?P<gap>\d\d?)X,)?(?:1P,?)?"
    r"(?P<letter>[IFDG]|E[SN]?)(?P<width>[1-9]\d?)(?:\.(?P<decimals>\d\d?)(?:E\d)?)?\)?\)"
)
# Old compilers wrote a blank for the exponent's plus, and all drop the letter before three digits.
_FIELD = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([-+ ]?\d+)|([-+]\d+))?", re.IGNORECASE)
_LINES_PER_BLOCK = 4096  # spreads the cost of a call of NumPy's parser


@dataclass(frozen=True)
class Format:
    spelling: str
    per_line: int
    width: int
    factor: float  # the F descriptor under a scale factor kP writes its values times 10^k
    implies_point: bool

    @classmethod
    def parse(cls, spelling: str, line: int) -> "Format":
        match = _FORMAT.fullmatch(spelling.upper().replace(" ", ""))
        if match is None:
            raise Fault(f"{quoted(spelling)} is not a format like (16I5) or (1P,5D16.9).", line)
        return cls(
            spelling,
            per_line=int(match["repeat"] or 1),
            width=int(match["gap"] or 0) + int(match["width"]),
            factor=10.0 ** int(match["scale"] or 0) if match["letter"] == "F" else 1.0,
            implies_point=match["letter"] != "I" and int(match["decimals"] or 0) > 0,
        )


class Records:
    """The lines of a file, from which arrays are read in turn. Each starts on a new line."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self._lines = lines
        self.line = 0  # the last one read
        self.notes: set[str] = set()

    def next_line(self, what: str) -> str:
        return self._take(1, what)[0][1]

    def numbers(self, count: int, form: Format, what: str) -> Array:
        values = np.empty(count)
        step = _LINES_PER_BLOCK * form.per_line
        for start in range(0, count, step):
            part = values[start : start + step]
            lines = self._take(-(-len(part) // form.per_line), what)
            block = " ".join(line for _, line in lines)
            # Some programs, SciPy among them, do not keep to the width that they declare.
            plain = parse_plain(block, len(part))
            part[:] = _cut_into_fields(lines, len(part), form, what) if plain is None else plain
            _check_last_field(lines, form)
            if form.implies_point and "." not in block and part.any():
                self.notes.add(
                    f"The values have no decimal point and are taken as written, where Fortran "
                    f"would let {form.spelling} imply one."
                )
        values /= form.factor
        return values

    def indices(self, count: int, form: Format, what: str, largest: int) -> Array:
        """Integers from 1 to `largest`, counted from 0."""
        first, values = self.line + 1, self.numbers(count, form, what)
        wrong = (values < 1) | (values > largest) | (values != np.rint(values))
        if wrong.any():
            raise Fault(
                f"{values[wrong][0]:.15g} is among the {what}, which go from 1 to {largest}.",
                first + int(wrong.argmax()) // form.per_line,
            )
        values -= 1
        return values.astype(np.int32)

    def _take(self, count: int, what: str) -> list[tuple[int, str]]:
        lines = list(islice(self._lines, count))
        self.line = lines[-1][0] if lines else self.line
        if len(lines) < count:
            raise Fault(f"the file ends within the {what}; it is truncated.", self.line)
        return lines


def _cut_into_fields(lines: list[tuple[int, str]], count: int, form: Format, what: str) -> Array:
    values: list[float] = []
    for number, line in lines:
        end = form.width * min(form.per_line, count - len(values))
        fields = [line[start : start + form.width].strip() for start in range(0, end, form.width)]
        # A punched card may carry its own number behind the fields, but not another value.
        if end < form.width * form.per_line and line[end : end + form.width].strip():
            raise Fault(f"there are more {what} than the header says.", number)
        for field in fields:
            match = _FIELD.fullmatch(field)
            value = float(f"{match[1]}e{int(match[2] or match[3] or 0)}") if match else np.nan
            if not np.isfinite(value):
                raise Fault(
                    f"expected one of the {what} in the format {form.spelling}, found "
                    f"{quoted(field)}. It must be a finite number.",
                    number,
                )
            values.append(value)
    return np.array(values)


def _check_last_field(lines: list[tuple[int, str]], form: Format) -> None:
    """What is left of 1.5E+10 after a cut is a number too, but does not fill its field."""
    *full, (number, last) = lines
    keeps_width = bool(full) and len(full[-1][1].rstrip()) == form.width * form.per_line
    stump = last[len(last) - len(last) % form.width :]
    is_cut = len(last) < form.width * form.per_line and stump.strip() not in ("", "0.0")
    if keeps_width and is_cut and not stump.endswith(" "):
        raise Fault(f"the number {quoted(stump.strip())} is cut short; it is truncated.", number)
