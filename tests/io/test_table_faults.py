import pytest

from adjfree.io.reading import read_system, read_vector


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("1,2,3\n4,,6\n", 2, "column 2 is empty"),
        ("1,2,3\n4,5,\n", 2, "column 3 is empty"),
        (",2,3\n4,5,6\n", 1, "column 1 is empty"),
        ("1,2,\n4,5,6\n", 1, "column 3 is empty"),
        ("a,b,c\n1,2,\n4,5,6\n", 2, "column 3 is empty"),
        (",b\n0,\n1,\n", 2, "column 2 is empty"),
        (",a,b\nu,,\nv,1,2\nw,3,4\n", 2, "column 2 is empty"),
        ("1,2,3\n,,\n4,5,6\n", 2, "empty"),
        ("1\t2\n\t\n4\t5\n", 2, "empty"),
        ("a\tb\n\t\n4\t5\n", 2, "empty"),
        ("1,2,3\n4,5\n", 2, "2 cell(s)"),
        ("1,0\n0,1\n1\n", 3, "1 cell(s)"),
        ("2 3\n1 2 3\n4 5 6\n", 2, "3 cell(s)"),
        ("nan,nan\n1,2\n", 1, "NaN"),
        ("1,2\n3,1e999\n", 2, "infinite"),
        ("#N/A,2\n3,4\n", 1, "'#N/A'"),
        ("1,2\n#DIV/0!,4\n", 2, "'#DIV/0!'"),
        ("x,2,3\n4,5,6\n7,8,9\n", 1, "'x'"),
        ("about 1 2 3\n4 5 6\n7 8 9\n", 1, "'about'"),
        ("a,b\n1,5%\n2,6%\n", 2, "'5%'"),
        ("a,b\n1.5,5 kg\n2.5,6 kg\n", 2, "'5 kg'"),
        ("a,b\n1,True\n2,0.5\n", 2, "'True'"),
        ("(1),2\n(2),4\n", 1, "number of the row"),
        ("1,2\n3,(-4)\n", 2, "'(-4)'"),
        ("a,b\nx,1\n4,5\n6,7\n", 2, "'x'"),
        ("name,a,b\nA,-,-\nB,4,5\nC,6,7\n", 2, "'-'"),
        ("1,(2+1j)\n3,(4)\n", 2, "'(4)'"),
        ("1,2\n3,4\nTotal,6\n", 3, "'Total'"),
        ("name,a,b\nu,1,2\nv,3,4\nTotal,4,6\n", 4, "summary"),
        ('name,a,b\nu,1,2\nv,3,4\n"w,5,6\nx",7,8\n', 4, "quote"),
        ("1.234,5;2\n3.5;4\n", 2, "one decimal mark"),
        ("1.234,5;2\n1,234.5;4\n", 2, "one decimal mark"),
        ("1,5;2\n1.23,4;4\n", 2, "'1.23,4'"),
        ('"1,200",2\n3,4\n', 1, "ambiguous"),
        ("489,8 699\n496,8 601\n412,9\n", 3, "1 cell(s)"),
        ("name,a\nu,about 1.5\nv,2\nw,3\n", 2, "'about 1.5'"),
        ("day\ta\tb\n2024-01-05 12:00\tabout 1.5\t2\n2024-01-06 12:00\t3\t4\n", 2, "'about 1.5'"),
        ("1 200\n3 400\n5\n", 3, "1 cell(s)"),
        ("1,5;2\n1.234;4\n", 2, "one decimal mark"),
        ("1.234;2\n3;4\n", 1, "ambiguous"),
        ("1,234\t2\n3\t4\n", 1, "ambiguous"),
        ("1,5\n-0,25\n", 1, "ambiguous"),
        ("0,1,2\n1.5,2.5,3.0\n", 1, "pandas"),
        ("0,1.5,2.5\n1,3.5,4.0\n2,5.5,6.5\n", 1, "index"),
        ("row,col,value\n1,1,5\n2,3,4\n", 1, "Matrix Market"),
        ("a,b\n", 1, "no row"),
        ("# only a comment\n", None, "no numbers"),
        ("", None, "empty"),
    ],
)
def test_a_faulty_matrix_is_refused_with_its_line(save, refusal, text, line, cause):
    refusal(read_system, save(text), cause, line)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('b\n1\n""\n3\n', 3, "empty"),
        ('b\n1\n2\n""\n', 4, "empty"),
        ('b\n""\n2\n3\n', 2, "missing"),
        ("b\nn/a\n2\n3\n", 2, "'n/a'"),
        ("1.5x\n2\n3\n", 1, "spoiled"),
        ("1,5\n2,5\n3,5\n", 1, "sep=;"),
        ("1,0\n0,1\n1,1\n", 1, "sep=;"),
        ("1,234\n999\n5,000\n", 1, "thousands"),
        ("1,5\n2.5\n", 2, "one decimal mark"),
        ("329,890.0\n314,546.3\n905\n", 1, "the columns 1, 2"),
        ("a b\n9 206\n7\n6 157\n", 2, "'a', 'b'"),
        ("0.25\n1,234\n2.5\n", 2, "one decimal mark"),
        ("1.200,5\n2.450,25\n7.100,5\n", 1, "sep=;"),
        ("1 200,5\n2 450,25\n7 100,5\n", 1, "sep=;"),
        ("0\n1.5\n2.5\n", 1, "pandas"),
        ("t,b\n0.1,5\n0.2,6\n", 2, "'t', 'b'"),
    ],
)
def test_a_faulty_vector_is_refused_with_its_line(save, refusal, text, line, cause):
    refusal(read_vector, save(text), cause, line)
