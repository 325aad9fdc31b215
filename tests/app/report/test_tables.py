"""A cell stays text in each format."""

import csv
import io
import re

import pytest

from adjfree.app.report.tables import Table, as_csv, as_latex, as_markdown


def table_of(cell):
    return Table("name", "title", ["key", "value"], [[cell, "1.5e-03"], ["plain_name", "-"]])


@pytest.mark.parametrize("cell", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_a_formula_is_marked_as_text_for_a_spreadsheet(cell):
    assert list(csv.reader(io.StringIO(as_csv(table_of(cell)))))[1][0].startswith("'")


@pytest.mark.parametrize("cell", ["-0.5", "-1e-05", 'a,"b"', "größe"])
def test_other_cells_come_back_from_csv_as_they_were(cell):
    rows = list(csv.reader(io.StringIO(as_csv(table_of(cell)))))
    assert rows == [["key", "value"], [cell, "1.5e-03"], ["plain_name", ""]]


@pytest.mark.parametrize(
    "cell",
    ["a|b", r"a\|b", "<b>x</b>", "[x](y) ![x](y)", "*a* _b_ __c__ `d` ~~e~~", "&amp;", "a\\"],
)
def test_a_markdown_parser_reads_the_cell_as_its_text(cell):
    parser = pytest.importorskip("markdown_it").MarkdownIt("js-default", {"html": True})
    cells = [
        token.children for token in parser.parse(as_markdown(table_of(cell))) if token.children
    ]
    assert {part.type for parts in cells for part in parts} == {"text"}
    texts = ["".join(part.content for part in parts) for parts in cells]
    assert texts == ["key", "value", cell, "1.5e-03", "plain_name", "-"]


def test_markdown_keeps_a_row_on_its_line_and_numbers_to_the_right():
    assert as_markdown(table_of("a\nb|c")).splitlines()[1:] == [
        "| --- | ---: |",
        r"| a b\|c | 1.5e-03 |",
        "| plain_name | - |",
    ]


def test_latex_gets_no_command_and_no_special_character_from_a_cell():
    lines = as_latex(table_of("[1]\\input{x} 5% & $a_b^c$ #~<\n\n--")).splitlines()
    assert (lines[0], lines[-1]) == (r"\begin{tabular}{lr}", r"\end{tabular}")
    cell, number = lines[4].rsplit(" & ", 1)
    assert number == r"1.5e-03 \\"
    harmless = r"\\text[a-z]+\{\}|\\[#$%&_{}]|\{[\[\]]?\}"
    assert re.sub(harmless, "", cell) == "1inputx 5  abc  --"
