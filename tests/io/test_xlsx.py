import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from adjfree.core.errors import InputError
from adjfree.io.reading import read_array, read_system, read_vector

MATRIX = [[1.5, -2, 300], [4, 0.25, 6]]
DAY = datetime.datetime(2024, 1, 5, 12)


@pytest.fixture
def book(tmp_path):
    def book(rows=None, merged=None, hidden=None, **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, content in (sheets or {"Data": rows}).items():
            sheet = workbook.create_sheet(name)
            sheet.sheet_state = "hidden" if name == hidden else "visible"
            for row in content:
                sheet.append(row)
        if merged:
            sheet.merge_cells(merged)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


def rewrite(path, pattern, replacement):
    """Change the XML, to get what other programs than openpyxl write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(pattern, part) for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, part))
    return path


def assert_refused(path, row, cause):
    with pytest.raises(InputError) as caught:
        read_system(path)
    assert str(caught.value).startswith(f"{path}, sheet 'Data', row {row}: ")
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    "rows",
    [
        MATRIX,
        [["Run 3"], [], ["a", 'width\n(")', "c"], ["m", 1, "-"], *MATRIX],
        [[], [None, "a", "b", "c"], *([None, *row] for row in MATRIX)],
        [MATRIX[0], [], MATRIX[1]],
        [["a", None, "b", "c"], [1.5, None, -2, 300], [4, None, 0.25, 6]],
        [["day", "a", "b", "c"], *([DAY, *row] for row in MATRIX)],
        [[datetime.timedelta(hours=30), *row] for row in MATRIX],
        [["1.5", " -2 ", "3e2"], ["4", 0.25, "6"]],
        [["1,5", "(2)", 300], [4, 0.25, 6]],
        [["# raw"], MATRIX[0], ["#", 7, 7], MATRIX[1]],
    ],
    ids=range(10),
)
def test_a_sheet_is_read_like_a_table(book, rows):
    assert_array_equal(read_system(book(rows)).matrix, MATRIX)


@pytest.mark.parametrize(
    ("rows", "row", "cause"),
    [
        ([[1, 2], [3, None]], 2, "column 2 is empty"),
        ([[1, 2], [3, DAY]], 2, "'2024-01-05 12:00:00'"),
        ([[1, 2], [3, True]], 2, "'True'"),
        ([[1, 2], ["#DIV/0!", 4]], 2, "'#DIV/0!'"),
        ([[0.5, 2], [3, "1,234"]], 2, "ambiguous"),
        ([[0.5, 2], [3, "1.234"]], 2, "ambiguous"),
        ([["1,5", 2], [3, "2.5"]], 2, "one decimal mark"),
        ([["u", 1, 2], ["v", 3, 4], ["Total", 4, 6]], 3, "summary"),
        ([["a", "b"], [1, "=A2*2"], [3, "=A3*2"]], 2, "B2 has not been calculated"),
    ],
)
def test_a_fault_is_refused_with_its_sheet_and_row(book, rows, row, cause):
    assert_refused(book(rows), row, cause)


def test_a_formula_counts_with_its_stored_result(book):
    path = rewrite(book([[1, "=A1-1"], [3, 4]]), rb"<v ?/>|<v></v>", b"<v>0</v>")
    assert_refused(path, 1, "not been calculated")
    rewrite(path, rb'fullCalcOnLoad="1"', b"")
    assert_array_equal(read_system(path).matrix, [[1, 0], [3, 4]])


def test_a_title_may_be_merged_but_not_a_number(book):
    assert_array_equal(read_system(book([["Results"], *MATRIX], "A1:C1")).matrix, MATRIX)
    assert_refused(book(MATRIX, "B1:B2"), 1, "merged cells B1:B2")


def test_a_wrongly_stated_size_loses_nothing(book):
    path = rewrite(book(MATRIX), b'ref="A1:C2"', b'ref="A1:A1"')
    assert_array_equal(read_system(path).matrix, MATRIX)


def test_notes_and_hidden_sheets_do_not_compete(book):
    path = book(Notes=[["Version", 2]], Data=MATRIX, Old=[[1, 2], [3, 4]], hidden="Old")
    assert_array_equal(read_system(path).matrix, MATRIX)
    assert "'Data'" in read_system(path).note
    assert_array_equal(read_system(path, "Old").matrix, [[1, 2], [3, 4]])


def test_sheets_are_chosen_like_variables(book, refusal):
    stored = read_system(book(K=MATRIX, b=[[7], [8]]))
    assert_array_equal(stored.matrix, MATRIX)
    assert_array_equal(stored.rhs, [7, 8])
    assert_array_equal(read_system(book(K=MATRIX, M=MATRIX, b=[[7], [8]]), "M").rhs, [7, 8])
    assert "'b' is of no use" in read_system(book(K=MATRIX, b=[[7], ["x"]]), "K").note
    path = book(K=MATRIX, Runs=[["t", "m/s"], [0.5, 7], [0.75, 8]])
    refusal(read_system, path, "'K' (2 x 3), 'Runs' (2 x 2)")
    refusal(read_vector, path, "'K', 'Runs' hold numbers")
    assert_array_equal(read_system(path, "k").matrix, MATRIX)
    assert_array_equal(read_vector(path, "Runs/m/s"), [7, 8])
    assert_array_equal(read_vector(path, "K/2"), [-2, 0.25])


def test_a_faulty_sheet_does_not_lose_to_a_sound_one(book, refusal):
    refusal(read_system, book(New=[[1, 2], [3, "x"]], Old=MATRIX), "Name one")


def test_a_column_of_the_only_sheet(book):
    path = book([["t", "y"], [0.5, 7], [0.75, None], [], [1.5, 8]])
    assert_array_equal(read_vector(path, "y", missing=True), [7, np.nan, np.nan, 8])
    with pytest.raises(InputError, match=r"'t', 'y'\. The sheets are 'Data'"):
        read_vector(path, "Sheet1")


@pytest.mark.parametrize("margin", [[], [None]])
@pytest.mark.parametrize("values", [[1.5, None, 3], [None, 1.5, 3]])
def test_an_empty_row_of_a_single_column_is_an_empty_cell(book, margin, values):
    path = book([[], *([*margin, value] for value in ["force", *values])])
    with pytest.raises(InputError, match=f"row {3 + values.index(None)}: "):
        read_array(path)
    assert_array_equal(read_array(path, missing=True), np.array(values, float))
    assert_array_equal(read_vector(path, length=2), [1.5, 3])


def test_what_pandas_writes(tmp_path):
    pandas = pytest.importorskip("pandas")
    values, path = np.random.default_rng(0).normal(size=(5, 3)).round(12), tmp_path / "frame.xlsx"
    for names, index in [(None, True), (list("abc"), True), (list("abc"), False)]:
        pandas.DataFrame(values, columns=names).to_excel(path, index=index)
        assert_array_equal(read_array(path), values)


def test_a_truncated_workbook_is_refused(book, save, refusal):
    refusal(read_system, save(book(MATRIX).read_bytes()[:-100]), "truncated")


def test_strict_open_xml(book):
    path = book([["day", "a", "b", "c"], *(["DAY", *row] for row in MATRIX)])
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    rewrite(path, usual, rb"http://purl.oclc.org/ooxml/\1/")
    rewrite(path, b"<workbook ", b'<workbook conformance="strict" ')
    rewrite(path, rb'<c r="(A[23])".*?</c>', rb'<c r="\1" t="d"><v>2024-01-05</v></c>')
    assert_array_equal(read_system(path).matrix, MATRIX)


def test_any_label_with_a_mark_keeps_its_row_in_a_sheet(book):
    rows = [[None, label, *row] for label, row in zip(["#tag", "B"], MATRIX, strict=True)]
    assert_array_equal(read_system(book(rows)).matrix, MATRIX)
