import io
import tarfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from adjfree.core.errors import InputError
from adjfree.io.reading import read_array, read_system, read_vector

A = np.array([[1.5, 0], [0, -2], [3, 4]])
PATTERN = [" 1 3 5", " 1 3 2 3"]


def boeing(kind, sizes, formats, *lines, rhs=None):
    header = [
        "A title",
        f"9 1 1 1 {int(bool(rhs))}",
        f"{kind}   {sizes} 0",
        f"(8I2) (8I2) {formats}",
    ]
    return "\n".join([*header, *filter(None, [rhs]), *lines, ""])


@pytest.mark.parametrize(
    ("form", "lines"),
    [
        ("(4F4.1)", [" 1.5 3.0-2.0 4.0"]),
        ("(1P,3D10.3)", [" 1.500D 00 3.000D+00-2.000D 00", " 4.000D 00"]),
        ("(1p2e9.2)", [" .150+001 30.0-001", "-2.00e+00 4.00e+00"]),
        ("(1P4F5.1)", [" 15.0 30.0-20.0 40.0"]),
        ("(2(1X,E7.1))", [" 1.5E+00 3.0E+00CARD0001", " -.2E+01 4.0E+00CARD0002"]),
        ("(4ES25.16E3)", ["1.5 3 -2 4"]),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_fortran_formats(save, form, lines, newline):
    text = boeing("RRA", "3 2 4", form, *PATTERN, *lines).replace("\n", newline)
    assert_array_equal(read_system(save(text)).matrix.toarray(), A)


def test_what_scipy_writes(tmp_path):
    matrix = scipy.sparse.random_array((150, 120), density=0.8, format="csc", rng=0)
    matrix.data = (matrix.data - 0.5) * 10.0 ** np.resize([-120, 0, 7], matrix.nnz)
    scipy.io.hb_write(tmp_path / "A.hb", matrix)
    assert_array_equal(read_system(tmp_path / "A.hb").matrix.toarray(), matrix.toarray())


def test_indices_may_touch(save):
    text = boeing("PRA", "12 1 3", "", " 1 4", " 91012")
    assert_array_equal(np.flatnonzero(read_array(save(text))), [8, 9, 11])


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("rsa", "1. 2.", [[1, 2], [2, 0]]),
        ("iza", "0 2", [[0, -2], [2, 0]]),
        ("cha", "1. 0. 2. 3.", [[1, 2 - 3j], [2 + 3j, 0]]),
        ("csa", "1. 0. 2. 3.", [[1, 2 + 3j], [2 + 3j, 0]]),
    ],
)
def test_one_triangle_is_mirrored(save, kind, values, expected):
    text = boeing(kind, "2 2 2", "(8F3.0)", " 1 3 3", " 1 2", values)
    assert_array_equal(read_system(save(text)).matrix.toarray(), expected)


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("RUE", "1 2 3 4 5 6 7 8", [[1, 3, 0], [2, 12, 6], [0, 7, 5]]),
        ("RSE", "1 2 3 4 5 6", [[1, 2, 0], [2, 9, 5], [0, 5, 4]]),
    ],
)
def test_elements_are_assembled(save, kind, values, expected):
    lines = [" 1 3 5", " 1 2 3 2", values, "1 2 3 4"]
    stored = read_system(save(boeing(kind, "3 2 4", "(8F2.0) (8F2.0)", *lines, rhs="M  1 0")))
    assert_array_equal(stored.matrix.toarray(), expected)
    assert_array_equal(stored.rhs, [1, 6, 3])


@pytest.mark.parametrize(
    ("rhs", "lines"),
    [("F    2 0", ["7. 0. 8. 0.", "9. 0."]), ("MNN  2 3", [" 1 3 4", " 1 3 2", "7. 8. 9."])],
)
def test_right_hand_sides(save, rhs, lines):
    path = save(boeing("RRA", "3 2 4", "(4F3.0)(4F3.0)", *PATTERN, "1.5 3 -2 4", *lines, rhs=rhs))
    assert_array_equal(read_system(path).rhs, [7, 0, 8])
    assert "first column" in read_system(path).note
    assert_array_equal(read_vector(path, "2"), [0, 9, 0])
    assert_array_equal(read_array(path, "b").T, [[7, 0, 8], [0, 9, 0]])


def test_a_file_of_right_hand_sides_is_no_table(save, refusal):
    text = "Title\nrhsrd CASE 1   r    3    1    3\n(3F4.1)\n 1.5-2.0 3.0\n"
    assert_array_equal(read_vector(save(text)), [1.5, -2, 3])
    refusal(read_system, save(text), "no matrix")
    refusal(read_array, save(text.replace("rhsrd", "ords ")), "supplementary data", 2)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (" 1 3 5", " 1 3 4", 5, "must rise from 1 to 5"),
        (" 1 3 2 3", " 1 4 2 3", 6, "4 is among the row indices"),
        (" 1 3 2 3", " 1 3 2 3 1", 6, "more row indices"),
        (" 3.0", " NaN", 7, "'NaN'"),
        (" 3.0", " 3,0", 7, "'3,0'"),
        ("(4F4.1)", "(4A4)", 4, "not a format"),
        ("RRA", "RSA", 3, "square"),
        ("3 2 4", "3 2 9999999999", 3, "limit"),
    ],
)
def test_a_fault_is_refused_with_its_line(save, refusal, old, new, line, cause):
    text = boeing("RRA", "3 2 4", "(4F4.1)", *PATTERN, " 1.5 3.0-2.0 4.0")
    refusal(read_system, save(text.replace(old, new)), cause, line)


def test_a_file_cut_anywhere_is_refused(save):
    text = boeing("RRA", "3 2 4", "(2E9.2)", *PATTERN, *[" 1.25E+10 3.25E+10"] * 2).rstrip()
    for size in range(len(text)):
        with pytest.raises(InputError):
            read_system(save(text[:size], "A.rra"))


def market(array):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, array)
    return stream.getvalue()


@pytest.fixture
def pack(tmp_path):
    def pack(members, compression="gz"):
        with tarfile.open(tmp_path / "p.tar.gz", f"w:{compression}") as archive:
            for name, content in members.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
        return tmp_path / "p.tar.gz"

    return pack


@pytest.mark.parametrize("compression", ["gz", "xz", ""])
@pytest.mark.parametrize("ending", ["mtx", "rb"])
def test_an_archive_of_the_collection(pack, tmp_path, compression, ending):
    rutherford = boeing("rra", "3 2 4", "(4F4.1)", *PATTERN, " 1.5 3.0-2.0 4.0").encode()
    members = {
        "p_1/p_1_b.mtx": market(A[:, :1]),
        "p_1/._p_1.mtx": b"\0\5",
        f"p_1/p_1.{ending}": market(scipy.sparse.coo_array(A)) if ending == "mtx" else rutherford,
        "p_1/p_1.txt": b"id: 5",
        "p_1/p_1_x.mtx": market(np.eye(2, 1)),
        "p_1/p_1_coord.mtx": market(2 * A),
    }
    path = pack(members, compression)
    stored = read_system(path)
    assert_array_equal(stored.matrix.toarray(), A)
    assert_array_equal(stored.rhs, A[:, 0])
    assert_array_equal(stored.solution, [1, 0])
    assert_array_equal(read_vector(path), A[:, 0])
    assert_array_equal(read_vector(path, "x"), [1, 0])
    assert_array_equal(read_system(path, "p_1_coord.mtx").matrix, 2 * A)
    assert list(tmp_path.iterdir()) == [path]


def test_an_archive_leaves_a_choice_to_the_user(pack, refusal):
    path = pack({"K.csv": b"1,2\n3,4\n", "y.csv": b"5\nx\n"})
    refusal(read_system, path, "'K.csv', 'y.csv'. Name one")
    assert_array_equal(read_system(path, "K").matrix, [[1, 2], [3, 4]])
    with pytest.raises(InputError, match=r"p\.tar\.gz, 'y\.csv', line 2: 'x'"):
        read_vector(path, "y.csv")


def test_a_damaged_archive_is_refused(pack, save, refusal):
    content = pack({"p/p.mtx": market(A)}).read_bytes()
    refusal(read_system, save(content[:-20]), "truncated")
    refusal(read_system, save(content[:-8] + bytes(4) + content[-4:]), "damaged")
    refusal(read_system, pack({"README": b"1"}), "no file of data")
