import pytest
from numpy.testing import assert_array_equal

from adjfree.io.reading import read_array, read_system, read_vector


@pytest.mark.parametrize(
    "cells",
    [
        ["1,200.5", "-8", "15,000", "-1,234,567.25"],
        ["15,000", "(8)", "1,200.5", "(12,34,567.25)"],
        ["15.000", "-8", "1.200,5", "1.234.567,25-"],
        ["1 200,5", "-8", "15 000", "-1 234 567,25"],
        ["1\xa0200,5", "-8", "15\xa0000", "-1\u202f234\u202f567,25"],
        ["1'200.5", "-8", "15'000", "-1’234’567.25"],
    ],
)
@pytest.mark.parametrize("row", ["{}", '"{}"', "{};7", "{}\t7", '7,"{}"'])
@pytest.mark.parametrize("header", [False, True])
def test_thousands_that_can_be_read_in_one_way(save, cells, row, header):
    lines = [row.format("b").replace("7", "a")] * header + [row.format(cell) for cell in cells]
    values = read_array(save("\n".join(lines)))
    assert sorted(values[values != 7]) == [-1234567.25, -8, 1200.5, 15000]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"1,200",0.25\n3,4\n', [[1200, 0.25], [3, 4]]),
        ("1\xa0234,5\n2\xa0345,5\n", [[1234.5], [2345.5]]),
        ("Kraft\n1.234,5\n8\n", [[1234.5], [8]]),
        ("Results\n2,549.5\n1,315.9\n", [[2, 549.5], [1, 315.9]]),
        ("8 234,4\n2 285,2\n", [[8, 234.4], [2, 285.2]]),
        ("-6,7 594,3\n-3,1 988,5\n", [[-6.7, 594.3], [-3.1, 988.5]]),
        ("1.234,5\n2.345,5\n", [[1.234, 5], [2.345, 5]]),
        ("1 200.5\n2 300.5\n", [[1, 200.5], [2, 300.5]]),
        ("1,200.5\n2,300.5\n", [[1, 200.5], [2, 300.5]]),
    ],
)
def test_thousands_or_two_columns(save, text, expected):
    assert_array_equal(read_system(save(text)).matrix, expected)


def test_the_proof_of_thousands_may_come_late(save):
    values = read_vector(save("sep=;\n" + "1.250\n" * 60_000 + "1.250,5\n"))
    assert_array_equal(values, [1250] * 60_000 + [1250.5])
