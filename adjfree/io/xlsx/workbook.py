"""The cells of a workbook's sheets, through openpyxl."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from adjfree.io.faults import Fault, listed, quoted
from adjfree.io.limits import available_memory, check_memory
from adjfree.io.xlsx.sheet import Sheet, check_cells, holds_value

WORKBOOK_PART = "xl/workbook.xml"

_BYTES_PER_XML_BYTE = 4  # the XML itself, the cells as objects, their text and the array
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["'](\w+:\w+)""")
_NOT_YET_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


class Workbook:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = _as_transitional(stream)
        self._reader = self._open(formulas=False)
        sheets = self._reader.wb.worksheets
        parts = {sheet.name: link.target for sheet, link in self._reader.parser.find_sheets()}
        self.parts = {sheet.title: parts[sheet.title] for sheet in sheets}  # without the charts
        self.visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def __str__(self) -> str:
        return listed([quoted(title) for title in self.parts])

    def titles(self, name: str) -> list[str]:
        """The sheets of this name, in any letter case."""
        return [title for title in self.parts if title.casefold() == name.casefold()]

    def sheet(self, name: str) -> Sheet:
        rows, cells, width, room = [], 0, 0, available_memory() or math.inf
        for row in _rows(self._reader.wb[name], values_only=True):
            rows.append(list(row))
            cells, width = cells + len(row), max(width, len(row))
            check_cells(cells, width, room)
        # openpyxl tells of merged cells only if it holds the whole workbook in memory.
        xml = self._reader.archive.read(self.parts[name])
        fault = _merged_number(xml, rows)
        if not fault and _FORMULA.search(xml):
            fault = self._uncalculated_formula(name)
        return Sheet(name, rows, fault)

    def _open(self, formulas: bool) -> Any:
        from openpyxl.reader.excel import ExcelReader  # slow to import, and few files need it

        reader = ExcelReader(self._stream, read_only=True, data_only=not formulas, keep_links=False)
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


def _as_transitional(stream: IO[bytes]) -> IO[bytes]:
    """The workbook in the usual form. For cells, Strict Open XML differs only in its namespaces."""
    archive = zipfile.ZipFile(stream)
    xml = sum(part.file_size for part in archive.infolist())
    check_memory("the workbook", _BYTES_PER_XML_BYTE * xml)
    if not _STRICT_NAMESPACE.search(archive.read(WORKBOOK_PART)):
        return stream
    with zipfile.ZipFile(copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as usual:
        for name in archive.namelist():
            usual.writestr(name, _STRICT_NAMESPACE.sub(_USUAL_NAMESPACE, archive.read(name)))
    return copy


def _rows(sheet: Any, values_only: bool = False) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state a wrong size
    yield from sheet.iter_rows(values_only=values_only)


def _merged_number(xml: bytes, rows: list[list[Any]]) -> Fault | None:
    from openpyxl.utils import range_boundaries

    for cells in map(bytes.decode, _MERGED_RANGE.findall(xml)):
        left, top, _, _ = range_boundaries(cells)
        if top <= len(rows) and any(map(holds_value, rows[top - 1][left - 1 : left])):
            return Fault(
                f"the merged cells {cells} hold one number. Unmerge them, and fill each.", top
            )
    return None
