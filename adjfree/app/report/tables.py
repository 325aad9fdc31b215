"""A table of text as CSV, Markdown and LaTeX. A cell stays text in each of them."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass

MISSING = "-"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|nan", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]+")
# An underscore inside a word is no markup, and names are full of them.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")
_LATEX = str.maketrans(
    {
        **{sign: rf"\{sign}" for sign in "#$%&_{}"},
        # At the start of a row, these would be arguments of the line break before it.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files."""

    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers only."""
        return [
            all(cell == MISSING or _NUMBER.fullmatch(cell) for cell in column)
            for column in zip(*self.rows, strict=True)
        ]

    def escaped(self, escape: Callable[[str], str]) -> list[list[str]]:
        """The header and the rows, each cell on one line."""
        return [[escape(one_line(cell)) for cell in row] for row in [self.header, *self.rows]]


def one_line(text: str) -> str:
    return _CONTROL.sub(" ", text)


def as_csv(table: Table) -> str:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(table.escaped(_spreadsheet_text))
    return stream.getvalue()


def as_markdown(table: Table) -> str:
    header, *rows = table.escaped(lambda cell: _MARKDOWN.sub(r"\\\g<0>", cell))
    rule = ["---:" if numeric else "---" for numeric in table.numeric]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows])


def as_latex(table: Table) -> str:
    """A `tabular` for the package booktabs."""
    header, *rows = (" & ".join(row) + r" \\" for row in table.escaped(_latex_text))
    columns = "".join("r" if numeric else "l" for numeric in table.numeric)
    opening = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule"]
    return "\n".join([*opening, *rows, r"\bottomrule", r"\end{tabular}", ""])


FORMATS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}


def _spreadsheet_text(cell: str) -> str:
    if cell == MISSING:
        return ""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def _latex_text(cell: str) -> str:
    return re.sub("-(?=-)", "-{}", cell.translate(_LATEX))
