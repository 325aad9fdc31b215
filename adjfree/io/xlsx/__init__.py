"""Excel workbooks, through openpyxl. A sheet is spelled out as text, and read as a table."""

import io
import warnings
from contextlib import closing, suppress
from dataclasses import replace
from typing import IO

from adjfree.io.faults import Fault, listed, parsing, quoted, within
from adjfree.io.table import read_table
from adjfree.io.text import Text
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted
from adjfree.io.xlsx.sheet import Sheet, as_text
from adjfree.io.xlsx.workbook import Workbook


def xlsx_variables(stream: IO[bytes], wanted: Wanted) -> list[Variable]:
    """The table of each sheet with numbers. `wanted.name` is SHEET, SHEET/COLUMN or COLUMN."""
    with parsing("workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = Workbook(stream)
        name, _, column = (wanted.name or "").partition("/")  # no sheet has a slash in its name
        named = book.titles(name)
        sheets = [book.sheet(title) for title in named or book.visible]
        has_rhs = named and wanted.kind == "matrix" and "b" in set(book.parts) - set(named)
        rhs = book.sheet("b") if has_rhs else None
    if not named:
        # A date or a version number does not make a sheet of notes compete with the data.
        sheets = (
            [each for each in sheets if each.numbers > 1 or each.fault]
            or [each for each in sheets if each.values > 1]
            or [each for each in sheets if each.values]
        )
    if not sheets:
        raise Fault(f"no visible sheet holds numbers; its sheets are {book}.")
    if len(sheets) == 1:
        in_sheet = replace(wanted, name=column or None) if named else wanted
        in_sheet = replace(in_sheet, rhs_name=_column_in(sheets[0], wanted.rhs_name, book))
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
            names = (_column_in(sheet, wanted.rhs_name, book) for sheet in sheets)
            return [
                _table(sheet, replace(wanted, rhs_name=name), say_which=True)
                for sheet, name in zip(sheets, names, strict=True)
            ]
    key = "variable" if wanted.kind == "matrix" else "rhs_variable"
    raise Fault(
        f"the sheets {listed([quoted(each.name) for each in sheets])} hold numbers. Name one with "
        f"variable= (on the command line, problem.{key}=), and a column of it as SHEET/COLUMN."
    )


def _column_in(sheet: Sheet, variable: str | None, book: Workbook) -> str | None:
    """The column of this sheet that `variable` names, if it names one."""
    name, _, column = (variable or "").partition("/")
    if not (named := book.titles(name)):
        return variable
    return column if column and sheet.name in named else None


def _with_rhs(matrix: Variable, sheet: Sheet) -> list[Variable]:
    """As in other formats, a useless b is noted and does not cost the matrix."""
    try:
        return [matrix, _table(sheet, Wanted("matrix"), say_which=False)]
    except Fault as fault:
        return [replace(matrix, note=f"{matrix.note} The sheet 'b' is of no use: {fault}".strip())]


def _table(sheet: Sheet, wanted: Wanted, say_which: bool) -> Variable:
    with within(f"sheet {quoted(sheet.name)}", unit="row"):
        if sheet.fault:
            raise sheet.fault
        with closing(Text(io.BytesIO(as_text(sheet, wanted).encode("utf-8-sig")))) as text:
            table = read_table(text, wanted, in_sheet=True)
    which = f"The sheet {quoted(sheet.name)} is taken. " if say_which else ""
    return replace(table, name=sheet.name, note=(which + table.note).strip())
