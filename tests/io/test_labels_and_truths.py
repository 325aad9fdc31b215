"""No row or column of a table vanishes or stays where it should not, in a CSV or a workbook."""

import csv

import numpy as np
import openpyxl
import pytest

import adjfree
from adjfree import InputError
from adjfree.io.reading import read_array, read_system, read_vector
from adjfree.problems.file import FileProblem

SYSTEM = [["p", "q", "b"], [1, 0, 1], [0, 1, 2], [1, 1, 4]]


@pytest.fixture(params=[",", ";", "\t", "xlsx"])
def table(request, tmp_path):
    def table(rows):
        if request.param == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path := tmp_path / "table.xlsx")
        else:
            with (path := tmp_path / "table.csv").open("w", newline="") as stream:
                csv.writer(stream, delimiter=request.param).writerows(rows)
        return str(path)

    return table


@pytest.mark.parametrize("name", ["b", "3"])
@pytest.mark.parametrize("is_named_twice", [False, True])
def test_the_column_of_b_leaves_the_matrix(table, name, is_named_twice):
    path = table(SYSTEM)
    instance = FileProblem(path, path if is_named_twice else None, rhs_variable=name).build()
    assert adjfree.solve(instance.operator, instance.b).x == pytest.approx([4 / 3, 7 / 3])
    assert "Column 3 is the right-hand side" in instance.description


def test_a_gap_in_the_column_of_b_is_none_of_the_matrix(table):
    path = table([["b", "p", "q"], [1, 1, 0], [None, 0, 1], [4, 1, 1]])
    instance = FileProblem(path, rhs_variable="b", missing=True).build()
    assert instance.operator.tolist() == [[1, 0], [0, 1], [1, 1]]
    assert instance.b.tolist() == [1, None, 4]


def test_a_column_of_that_name_stays_if_b_is_in_another_file(table, save):
    rhs = save("b\n7\n8\n9\n", "rhs.csv")
    assert FileProblem(table(SYSTEM), str(rhs), rhs_variable="b").build().operator.shape == (3, 3)


def test_b_alone_is_no_matrix(table):
    with pytest.raises(InputError, match="no column is left"):
        FileProblem(table([["b"], [1], [2]]), rhs_variable="b").build()


@pytest.mark.parametrize(("rhs", "columns"), [("data/b", 2), ("b", 3), ("b/b", 3), ("b/1", 3)])
def test_only_a_column_of_the_same_sheet_leaves_the_matrix(tmp_path, rhs, columns):
    book = openpyxl.Workbook()
    for name, rows in {"Data": SYSTEM, "b": [["b"], [7], [8], [9]]}.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    instance = FileProblem(str(tmp_path / "book.xlsx"), None, "Data", rhs).build()
    assert instance.operator.shape == (3, columns)


@pytest.mark.parametrize(
    ("yes", "no"), [(True, False), ("TRUE", "FALSE"), ("true", "fAlse"), ("WAHR", "FALSCH")]
)
@pytest.mark.parametrize("header", [[], [["a", "b"]]])
def test_truth_values_are_one_and_zero(table, yes, no, header):
    assert read_array(table([*header, [5, yes], [2, no]])).tolist() == [[5, 1], [2, 0]]
    assert read_array(table([*header, [no, yes], [yes, yes]])).tolist() == [[0, 1], [1, 1]]
    assert read_vector(table([[no], [yes], [no]])).tolist() == [0, 1, 0]


def test_truth_values_may_have_gaps_and_go_on_beyond_the_sample(table):
    rows = [["t", "on"], [0.5, None], *([0.5, index % 3 == 0] for index in range(300))]
    expected = [np.nan, *(index % 3 == 0 for index in range(300))]
    np.testing.assert_array_equal(read_vector(table(rows), "on", missing=True), expected)


def test_a_column_may_be_called_true(table):
    assert read_vector(table([["true", "fitted"], [1.5, 2], [3, 4]]), "true").tolist() == [1.5, 3]


@pytest.mark.parametrize(
    "labels",
    [
        ["A", "#2", "% fat", "D"],
        ["#1", "#2", "#3", "#4"],
        ["% fat", "B", "C", "# of cells"],
        ["milk 3 % fat", "B", "lot 7 # a", "D"],
    ],
)
@pytest.mark.parametrize("header", [[], [["# made in 2024"], ["food", "p", "q"]]])
def test_a_label_with_a_mark_keeps_its_row(table, labels, header):
    values = [[1.5, 2], [3, 4], [5, 6], [7, 8]]
    rows = [[label, *row] for label, row in zip(labels, values, strict=True)]
    path = table([*header, *rows, ["# Total", 16.5, 20], ["% checked twice"]])
    assert read_array(path).tolist() == values
    assert read_vector(path, "3").tolist() == [2, 4, 6, 8]


def test_a_row_that_is_commented_out_of_a_text_is_mentioned(save):
    stored = read_system(save("A,1,2\n#B,3,4\nC,5,6\n"))
    assert stored.matrix.tolist() == [[1, 2], [5, 6]]
    assert "line 2 is taken for a comment" in stored.note


def test_without_labels_a_marked_row_is_a_comment(table):
    assert read_array(table([[1, 2], ["#3", 4], [5, 6]])).tolist() == [[1, 2], [5, 6]]


def test_a_header_may_begin_with_a_mark(table):
    assert read_array(table([["#", "p", "q"], [1, 5, 6], [2, 7, 8]])).tolist() == [[5, 6], [7, 8]]
    assert read_vector(table([["% fat", "b"], [5, 6], [7, 8]]), "b").tolist() == [6, 8]


@pytest.mark.parametrize("date", ["{} Jan 2024", "Jan {}, 2024", "run {} of 2024"])
@pytest.mark.parametrize("header", [[], [["name", "p", "when"]]])
def test_numbers_within_text_do_not_choose_the_separator(table, date, header):
    rows = [[label, day, date.format(day)] for day, label in enumerate("ABC", 4)]
    path = table([*header, *rows])
    assert read_vector(path, "2").tolist() == [4, 5, 6]
    if header:
        assert read_array(path).tolist() == [4, 5, 6]


def test_the_name_of_a_column_may_differ_in_case(table):
    assert FileProblem(table(SYSTEM), rhs_variable="B").build().operator.shape == (3, 2)
    assert read_vector(table([["B", "b"], [1, 2], [3, 4]]), "b").tolist() == [2, 4]
