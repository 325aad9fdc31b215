"""Excel workbooks, through openpyxl. A sheet is spelled out as text, and read as a table."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import IO, Any

from adjfree.io.faults import Fault, listed, parsing, quoted, within
from adjfree.io.limits import check_memory
from adjfree.io.numerals import parse
from adjfree.io.table import read_table
from adjfree.io.table.notation import Notation, find_thousands_mark, is_number
from adjfree.io.text import Text, plain_forms
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted

WORKBOOK_PART = "xl/workbook.xml"

_BYTES_PER_XML_BYTE = 4  # the XML itself, the cells as objects, their text and the array
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["'](\w+:\w+)""")
_NOT_YET_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


@dataclass
class _Sheet:
    name: str
    rows: list[list[Any]]
    fault: Fault | None  # raised only if the sheet is used

    @property
    def numbers(self) -> int:
        return sum(_is_numeric(value) for row in self.rows for value in row)


def xlsx_variables(stream: IO[bytes], wanted: Wanted) -> list[Variable]:
    """The table of each sheet with numbers. `wanted.name` is SHEET, SHEET/COLUMN or COLUMN."""
    with parsing("workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = _Workbook(stream)
        name, _, column = (wanted.name or "").partition("/")  # no sheet has a slash in its name
        named = [title for title in book.parts if title.casefold() == name.casefold()]
        sheets = [book.sheet(title) for title in named or book.visible]
        has_rhs = named and wanted.kind == "matrix" and "b" in set(book.parts) - set(named)
        rhs = book.sheet("b") if has_rhs else None
    if not named:
        # A date or a version number does not make a sheet of notes compete with the data.
        sheets = [each for each in sheets if each.numbers > 1 or each.fault] or [
            each for each in sheets if each.numbers
        ]
    if not sheets:
        raise Fault(f"no visible sheet holds numbers; its sheets are {book}.")
    in_sheet = replace(wanted, name=column or None) if named else wanted
    if len(sheets) == 1:
        try:
            table = _table(sheets[0], in_sheet, say_which=not named and len(book.parts) > 1)
        except Fault as fault:
            if wanted.name and not named and fault.line is None:  # it is no column either
                fault.args = (f"{fault} The sheets are {book}.",)
            raise
        table = replace(table, name=wanted.name or table.name)
        return _with_rhs(table, rhs) if rhs else [table]
    if wanted.name is None:
        with suppress(Fault):  # a faulty sheet may be the one that is meant, so none is chosen
            return [_table(sheet, wanted, say_which=True) for sheet in sheets]
    key = "variable" if wanted.kind == "matrix" else "rhs_variable"
    raise Fault(
        f"the sheets {listed([quoted(each.name) for each in sheets])} hold numbers. Name one with "
        f"variable= (on the command line, problem.{key}=), and a column of it as SHEET/COLUMN."
    )


def _with_rhs(matrix: Variable, sheet: _Sheet) -> list[Variable]:
    """As in other formats, a useless b is noted and does not cost the matrix."""
    try:
        return [matrix, _table(sheet, Wanted("matrix"), say_which=False)]
    except Fault as fault:
        return [replace(matrix, note=f"{matrix.note} The sheet 'b' is of no use: {fault}".strip())]


class _Workbook:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._reader = self._open(formulas=False)
        sheets = self._reader.wb.worksheets
        parts = {sheet.name: link.target for sheet, link in self._reader.parser.find_sheets()}
        self.parts = {sheet.title: parts[sheet.title] for sheet in sheets}  # without the charts
        self.visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def __str__(self) -> str:
        return listed([quoted(title) for title in self.parts])

    def sheet(self, name: str) -> _Sheet:
        rows = [list(row) for row in _rows(self._reader.wb[name], values_only=True)]
        # openpyxl tells of merged cells only if it holds the whole workbook in memory.
        xml = self._reader.archive.read(self.parts[name])
        fault = _merged_number(xml, rows)
        if not fault and _FORMULA.search(xml):
            fault = self._uncalculated_formula(name)
        return _Sheet(name, rows, fault)

    def _open(self, formulas: bool) -> Any:
        from openpyxl.reader.excel import ExcelReader  # slow to import, and few files need it

        reader = ExcelReader(self._stream, read_only=True, data_only=not formulas, keep_links=False)
        xml = sum(part.file_size for part in reader.archive.infolist())
        check_memory("the workbook", _BYTES_PER_XML_BYTE * xml)
        reader.read()
        return reader

    def _uncalculated_formula(self, name: str) -> Fault | None:
        """Libraries write a formula without its result, or with 0 and a plea to calculate it."""
        zero_is_a_stand_in = _NOT_YET_CALCULATED.search(self._reader.archive.read(WORKBOOK_PART))
        formulas, results = _rows(self._open(formulas=True).wb[name]), _rows(self._reader.wb[name])
        for rows in zip(formulas, results, strict=True):
            for formula, result in zip(*rows, strict=True):
                is_absent = result.value is None and result.data_type == "n"
                if formula.data_type == "f" and (
                    is_absent or (result.value == 0 and zero_is_a_stand_in)
                ):
                    return Fault(
                        f"the formula in cell {formula.coordinate} has not been calculated. Open "
                        "the workbook in a spreadsheet program, and save it.",
                        formula.row,
                    )
        return None


def _rows(sheet: Any, values_only: bool = False) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state a wrong size
    yield from sheet.iter_rows(values_only=values_only)


def _merged_number(xml: bytes, rows: list[list[Any]]) -> Fault | None:
    from openpyxl.utils import range_boundaries

    for cells in map(bytes.decode, _MERGED_RANGE.findall(xml)):
        left, top, _, _ = range_boundaries(cells)
        if top <= len(rows) and any(map(_is_numeric, rows[top - 1][left - 1 : left])):
            return Fault(
                f"the merged cells {cells} hold one number. Unmerge them, and fill each.", top
            )
    return None


def _is_numeric(value: Any) -> bool:
    return type(value) in (int, float) or (isinstance(value, str) and is_number(_spelled(value)))


def _table(sheet: _Sheet, wanted: Wanted, say_which: bool) -> Variable:
    with within(f"sheet {quoted(sheet.name)}", unit="row"):
        if sheet.fault:
            raise sheet.fault
        with closing(Text(io.BytesIO(_as_text(sheet, wanted).encode("utf-8-sig")))) as text:
            table = read_table(text, wanted, separator="\t")
    which = f"The sheet {quoted(sheet.name)} is taken. " if say_which else ""
    return replace(table, name=sheet.name, note=(which + table.note).strip())


def _as_text(sheet: _Sheet, wanted: Wanted) -> str:
    rows = _cells(sheet.rows)
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    is_one_column = not any(any(row[: width - 1]) for row in rows)
    if is_one_column and wanted.length != sheet.numbers:
        empty_row = "\t" * (width - 1) + '""'  # is an empty cell
    else:
        empty_row = "\t" * (width - 1) if wanted.missing else ""
    top = next((index for index, row in enumerate(rows) if row), 0)
    lines = ("\t".join(row + [""] * (width - len(row))) if row else empty_row for row in rows[top:])
    return "\n" * top + "\n".join(lines)


def _cells(values: list[list[Any]]) -> list[list[str]]:
    """The rows as text with decimal points. Numeric cells prove nothing about typed ones."""
    rows = [[_spelled(value) for value in row] for row in values]
    typed = [
        (i, j)
        for i, row in enumerate(values)
        for j, value in enumerate(row)
        if isinstance(value, str) and re.search("[.,]", value) and is_number(rows[i][j])
    ]
    notation = Notation("", find_thousands_mark((rows[i][j], False) for i, j in typed))
    notation.has_integers = any(type(value) in (int, float) for row in values for value in row)
    for i, j in typed:
        rows[i][j] = str(parse(notation.plain(rows[i][j], i + 1)))
    notation.check_settled()
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return rows


def _spelled(value: Any) -> str:
    if isinstance(value, str):  # one line, without the quotes that would join cells
        return " ".join(plain_forms(value).split()).replace('"', "”")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
