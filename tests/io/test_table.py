import gzip
import itertools

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from adjfree.core.errors import InputError
from adjfree.io.reading import read_array, read_system, read_vector

MATRIX = [[1.5, -2, 300], [4, 0.25, 6]]
VECTOR = [1.5, -2, 300]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,300\n4,0.25,6\n",
        "1.5, -2, 300\r\n4, .25, 6.",
        "1.5,-2,300\r\r4,0.25,6\r",
        "1.5\t-2\t300\n4\t0.25\t6\n\t\t\n",
        "  1.5   -2 \t 300\n\t\n  4  0.25  +6\n\x1a",
        "1.5|-2|300\n4|0.25|6\n",
        "1,5;-2;300\n4;0,25;6\n",
        "1.5;-2;300\n4;0.25;6\n",
        "1,5\t-2\t300\n4\t0,25\t6\n",
        "1,5 -2 300\n4 0,25 6\n",
        '"1,5",-2,300\n4,"0,25",6\n',
        '"1.5","-2","300"\n"4","0.25","6"\n',
        "0.15D+01 -2d0 3.0D2\n4 2.5E-1 6\n",
        "1.5,−2,300\n4,0.25,6\n",
        "1.5,-2,300,\n4,0.25,6,\n,,,\n",
        "1.5,-2,300,\n4,0.25,6\n",
        ",1.5,-2,300\n,4,0.25,6\n",
        "a,b,c\n1.5,-2,300\n4,0.25,6\n",
        'Run 3,,\n,,\n"Force, N",x 1,x2\nm,-,kg\n1.5,-2,300\n4,0.25,6\n',
        "Results of 2024\n\n1.5 -2 300\n4 0.25 6\n",
        "Matrix 2 x 3, from 2024-01-05\n1.5,-2,300\n4,0.25,6\n",
        "Rate,100,\nGain,2,3\na,b,c\n1.5,-2,300\n4,0.25,6\n",
        "# 1,2,3\n% 4\n1.5,-2,300 # first\n#7,8,9\n4,0.25,6\n",
        "sep=;\n1,5;-2;300\n4;0,25;6\n",
        ",0,1,2\n0,1.5,-2,300\n1,4,0.25,6\n",
        ",400,500,600\n0,1.5,-2,300\n1,4,0.25,6\n",
        ";a;b;c\n7;1,5;-2;300\n3;4;0,25;6\n",
        ",Unnamed: 0,a,b,c\n0,0,1.5,-2,300\n1,1,4,0.25,6\n",
        ",,a,b,c\nu,1,1.5,-2,300\nu,2,4,0.25,6\n",
        "index,a,b,c\n1,1.5,-2,300\n2,4,0.25,6\n",
        '"","V1","V2","V3"\n"1",1.5,-2,300\n"2",4,0.25,6\n',
        '"V1" "V2" "V3"\n"1" 1.5 -2 300\n"2" 4 0.25 6\n',
        "day,a,b,c\n2024-01-05 12:00:00,1.5,-2,300\n2024-01-06 12:00:00,4,0.25,6\n",
        "Tag;a;b;c\n05.01.2024;1,5;-2;300\n06.01.2024;4;0,25;6\n",
        "name,a,b,c\nsensor 1,1.5,-2,300\nsensor 2,4,0.25,6\n",
        'a,b,c,remark\n1.5,-2,300,"fine, checked"\n4,0.25,6,\n',
        "1.5,(2),300\n4,0.25,6\n",
        "1,5;2-;300\n4;0,25;6\n",
        "(1),(2),(3)\n1.5,-2,300\n4,0.25,6\n",
        "１．５,－２,３００\n4,0.25,6\n",
        "a,b,c\n-,-,-\n1.5,-2,300\n4,0.25,6\n",
        "a,b,c\nkg/m^3,1,1/s\n1.5,-2,300\n4,0.25,6\n",
        "a;b;c\n[1];%;°C\n1,5;-2;300\n4;0,25;6\n",
        "a b c\nmm 1 1\n1.5 -2 300\n4 0.25 6\n",
        "day,a,b,c\n,-,-,-\n2024-01-05,1.5,-2,300\n2024-01-06,4,0.25,6\n",
        "1.5,,-2,300\n4,,0.25,6\n",
        "a,,b,c\n1.5,,-2,300\n4,,0.25,6\n",
        "a,unused,b,c,remark\n1.5,,-2,300,\n4,,0.25,6,\n",
        '"first\ncolumn",b,c\n1.5,-2,300\n4,0.25,6\n',
        'name,a,b,c\n"one,\nlong\ntext",1.5,-2,300\nv,4,0.25,6\n',
        "\x1b[32m1.5\x1b[0m,-2,300\n4,0.25,6\n",
        "day\ta\tb\tc\n5 Jan 2024\t1.5\t-2\t300\n6 Jan 2024\t4\t0.25\t6\n",
        "sensor 1\t1.5\t-2\t300\nsensor 2\t4\t0.25\t6\n",
        "1.5 -2\t300\n4 0.25\t6\n",
        "```csv\n1.5,-2,300\n4,0.25,6\n```\n",
    ],
)
def test_a_matrix_as_people_save_it(save, text):
    assert_array_equal(read_system(save(text)).matrix, MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n300\n",
        "1.5,-2,300",
        "1.5 -2 300\n",
        "1,5;-2;300\n",
        "a,b,c\n1.5,-2,300\n",
        "1,5\n-2\n300\n",
        "1,5\n-2,0\n300,0\n",
        "Wert\n1,5\n-2,0\n300,0\n",
        "Kraft, gemessen\n1,5\n-2,0\n300,0\n",
        '"1,5"\n-2\n300\n',
        "Experiment 3\n1.5\n-2\n300\n",
        "2D heat problem\n1.5\n-2\n300\n",
        "measured data at 20 degrees\n1.5\n-2\n300\n",
        "b (1/s)\n\n1.5\n \n-2\n300\n\n",
        ",0\n0,1.5\n1,-2\n2,300\n",
        "0,1.5\n1,-2\n2,300\n",
        "t,b\n1,1.5\n2,-2\n3,300\n",
        "     b\n0  1.5\n1  -2\n2  300\n",
        "rate\n1/s\n1.5\n-2\n300\n",
        "1,5\n(2)\n300\n",
        "b,remark\n1.5,ok\n-2,ok\n300,ok\n",
    ],
)
@pytest.mark.parametrize("length", [None, 3])
def test_a_vector_as_people_save_it(save, text, length):
    assert_array_equal(read_vector(save(text), length=length), VECTOR)


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        *[("Größe", f"utf-{form}") for form in ("8", "8-sig", "16", "16-le", "16-be", "32")],
        ("Größe in µm…", "cp1252"),
        ("Сила", "cp1251"),
        ("表ポ", "cp932"),
        ("数据", "gbk"),
    ],
)
def test_encodings(save, title, encoding):
    content = f"{title};b;c\r\n1,5;-2;300\r\n4;0,25;6\r\n".encode(encoding)
    assert_array_equal(read_system(save(content, "A.CSV")).matrix, MATRIX)
    assert_array_equal(read_system(save(gzip.compress(content), "A.csv.gz")).matrix, MATRIX)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,0\n0,1\n1,1\n", [[1, 0], [0, 1], [1, 1]]),
        ("0,1\n1,0\n", [[0, 1], [1, 0]]),
        ("1,234\n5,678\n", [[1, 234], [5, 678]]),
        ("0,1\n1,1\n2,1\n", [[0, 1], [1, 1], [2, 1]]),
        ("t,u\n0,1.5\n1,2.5\n2,3.5\n", [[0, 1.5], [1, 2.5], [2, 3.5]]),
        ("0.0,1,2\n3,4,5\n", [[0, 1, 2], [3, 4, 5]]),
        ("1,234;5\n6;7,125\n", [[1.234, 5], [6, 7.125]]),
        ("1.234;5.000\n6.000;7.125\n", [[1.234, 5], [6, 7.125]]),
        ("0.15-100 1\n2 -0.1+101\n", [[0.15e-100, 1], [2, -0.1e101]]),
        ("1+2i, 3 - 4i\n (5.0e+00+-6.0e-01j),-2j\n", [[1 + 2j, 3 - 4j], [5 - 0.6j, -2j]]),
    ],
)
def test_numbers_that_resemble_something_else(save, text, expected):
    assert_array_equal(read_system(save(text)).matrix, expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0\n1.5\n2.5\n", [0, 1.5, 2.5]),
        ("0\n1.5\n2.5\n", [1.5, 2.5]),
        ('Report\n""\n1.5\n2.5\n', [1.5, 2.5]),
        ("b\n-\n1.5\n2.5\n", [1.5, 2.5]),
        ("0,1,2\n1.5,2.5,3.5\n", [1.5, 2.5, 3.5]),
        ("1,5\n", [1.5]),
        ("1,5\n", [1, 5]),
        ("sep=;\n1,5\n2,5\n", [1.5, 2.5]),
    ],
)
def test_the_expected_length_settles_a_doubt(save, text, expected):
    assert_array_equal(read_vector(save(text), length=len(expected)), expected)


@pytest.mark.parametrize("row", ["{},1.5,2", "1.5,{},2", "1.5,2,{}"])
def test_a_column_that_fills_up_late_is_not_dropped(save, refusal, row):
    lines = ["a,b,c", *[row.format("")] * 500, row.format(7)]
    refusal(read_system, save("\n".join(lines)), "holds '7' here, but is empty", 502)


def test_a_column_keeps_its_name_above_its_unit(save):
    assert_array_equal(read_vector(save("force\nN\n1.5\n2\n"), "force"), [1.5, 2])


def test_a_wrong_length_is_refused(save, refusal):
    refusal(read_vector, save("1\n2\n3\n"), "length 4, but found the array (3 x 1)", length=4)


def test_a_column_is_chosen_by_name_or_number(save, refusal):
    path = save("t;Größe\n0,1;5\n0,2;6,5\n".encode("cp1252"))
    assert_array_equal(read_vector(path, "Größe"), [5, 6.5])
    assert_array_equal(read_array(path, "1"), [0.1, 0.2])
    refusal(read_vector, path, "'t', 'Größe'", variable="b")


def test_the_note_tells_what_was_left_out(save):
    note = read_system(save(",a,b,remark\n0,1,2,ok\n1,3,4,ok\n")).note
    assert all(part in note for part in ("line 2", "Column 1 is an index", "Column 4 holds text"))
    assert read_system(save("1,2\n3,4\n")).note == ""
    assert "'date', is read as data" in read_system(save("date,a\n45296,1\n45297,2\n")).note
    note = read_system(save("a,b,c\n1,,2\n3,,(4)\n")).note
    assert all(part in note for part in ("Column 2 is empty", "(4) on line 3, are negative"))


def test_whatever_pandas_writes_is_read_right_or_called_ambiguous(tmp_path):
    pandas = pytest.importorskip("pandas")
    rng, path = np.random.default_rng(0), tmp_path / "frame.csv"
    dialects = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (",", ",")]
    for (sep, decimal), width, index, header in itertools.product(
        dialects, [1, 2, 5], [True, False], ["names", "numbers", None]
    ):
        values = rng.normal(size=(6, width))
        names = list("abcde"[:width]) if header == "names" else None
        frame = pandas.DataFrame(values, columns=names)
        frame.to_csv(path, sep=sep, decimal=decimal, index=index, header=bool(header))
        if width == 1:
            assert_array_equal(read_vector(path, length=6), values[:, 0], path.read_text())
        elif (header, index) in [("numbers", False), (None, True)]:
            with pytest.raises(InputError, match="ambiguous"):
                read_system(path)
        else:
            assert_array_equal(read_system(path).matrix, values, path.read_text())


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    arrays(
        float,
        st.tuples(st.integers(2, 4), st.integers(2, 4)),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_every_double_that_numpy_writes_is_read_exactly(tmp_path, values, delimiter, newline):
    np.savetxt(tmp_path / "A.txt", values, delimiter=delimiter, newline=newline, header="A")
    assert_array_equal(read_system(tmp_path / "A.txt").matrix, values)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("7;8;", "empty"), ("7;1.5;2", "decimal mark"), ("7;1;2;3", "4 cell"), ("7;nan;2", "NaN")],
)
def test_a_fault_deep_in_a_long_file_is_found(save, refusal, line, cause):
    lines = [";a;b", *(f"{i};{i},25;-{i}" for i in range(40_000))]
    lines[35_000] = line
    refusal(read_system, save("\r\n".join(lines)), cause, 35_001)


def test_a_decimal_comma_or_a_complex_number_may_come_late(save):
    values = read_vector(save("0\n" * 200_000 + "2,5\n1+2j\n"))
    assert_array_equal(values, [0] * 200_000 + [2.5, 1 + 2j])
