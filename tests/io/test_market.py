import bz2
import gzip
import lzma

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from adjfree.io.reading import read_system, read_vector

GENERAL = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = GENERAL.replace("general", "symmetric")
ARRAY = GENERAL.replace("coordinate", "array")
SAMPLE = GENERAL + "% Größe\n2 3 2\n1 1 150\n2 3 -0.5\n"


def matrix_in(path):
    matrix = read_system(path).matrix
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("unit", [1, 0.1, 0.1 + 0.3j])
def test_what_scipy_writes(tmp_path, sparse, symmetry, unit):
    a = np.random.default_rng(0).integers(-2, 3, (5, 5)) * unit
    a = {
        "general": a[:3],
        "symmetric": a + a.T,
        "skew-symmetric": a - a.T,
        "hermitian": a + a.conj().T,
    }[symmetry]
    path = tmp_path / "A.mtx"
    scipy.io.mmwrite(path, scipy.sparse.coo_array(a) if sparse else a, symmetry=symmetry)
    assert_array_equal(matrix_in(path), a)
    assert scipy.sparse.issparse(read_system(path).matrix) == sparse


@pytest.mark.parametrize(
    "content",
    [
        SAMPLE.replace("150", "1.5D+02"),
        SAMPLE.replace("2 3 -", "2.0 3.000e+00\t−"),
        SAMPLE.replace("150\n", "150 % one\n\n\t\n% two\n"),
        SAMPLE.replace("\n", "\r"),
        SAMPLE.replace("\n", " \r\n").rstrip(),
        SAMPLE.replace(" ", "\xa0"),
        SAMPLE.upper(),
        "\n" + SAMPLE[1:],
        *[SAMPLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")],
        *[module.compress(SAMPLE.encode()) for module in (gzip, bz2, lzma)],
    ],
    ids=range(14),
)
@pytest.mark.parametrize("name", ["A.MTX", "A.txt"])
def test_variants_of_one_file(save, content, name):
    assert_array_equal(matrix_in(save(content, name)), [[150, 0, 0], [0, 0, -0.5]])


@pytest.mark.parametrize(
    "text",
    [
        "%%MatrixMarket vector array real general\n3\n1\n0\n2.5\n",
        "%%MatrixMarket vector coordinate real general\n3 2\n3 2.5\n1 1\n",
        ARRAY + "1 3\n1\n0\n2.5\n",
        GENERAL + "3 1 2\n1 1 1\n3 1 2.5\n",
    ],
)
def test_vectors(save, text):
    assert_array_equal(read_vector(save(text, "b.mtx")), [1, 0, 2.5])


def test_either_triangle_is_mirrored(save):
    path = save(SYMMETRIC + "3 3 3\n1 2 5\n3 1 6\n2 2 7\n", "A.mtx")
    assert_array_equal(matrix_in(path), [[0, 5, 6], [5, 7, 0], [6, 0, 0]])


def test_repeated_entries_are_added_and_noted(save):
    path = save(GENERAL + "2 2 2\n1 2 5\n1 2 6\n", "A.mtx")
    assert_array_equal(matrix_in(path), [[0, 11], [0, 0]])
    assert "added up" in read_system(path).note


def test_a_matrix_without_entries_is_zero(save):
    assert_array_equal(matrix_in(save(GENERAL + "2 3 0\n", "A.mtx")), np.zeros((2, 3)))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (GENERAL + "2 2 1\n1 1 1,5\n", 3, "comma"),
        (GENERAL + "2 2 1\n1 1 1.5abc\n", 3, "'1.5abc'"),
        (GENERAL + "2 2 1\n1 1 1.5.2\n", 3, "'1.5.2'"),
        (GENERAL + "2 2 1\n1 1 1.5e\n", 3, "'1.5e'"),
        (GENERAL + "2 2 1\n1 1 NaN\n", 3, "NaN"),
        (GENERAL + "2 2 1\n1 1 1 2\n", 3, "3 real number"),
        (GENERAL + "2 2 1\n1 1 1+2j\n", 3, "3 real number"),
        (GENERAL + "2 2 2\n1 1 1\n2 2", 4, "truncated"),
        (GENERAL + "2 2 2\n1 1 1\n", 2, "truncated"),
        (GENERAL + "% no more\n", 1, "truncated"),
        (GENERAL + "2 2 1\n1 1 1\n% c\n\n2 2 1\n", 6, "more entries"),
        (GENERAL + "2 2 2\n1 1 1\n\n0 1 1\n", 5, "count from 1"),
        (GENERAL + "2 2 1\n1 3 1\n", 3, "3 is not a column"),
        (GENERAL + "2 2 1\n1.5 1 1\n", 3, "1.5 is not a row"),
        (GENERAL + "2 2\n1 1 1\n", 2, "rows, columns, entries"),
        (GENERAL + "-2 2 1\n1 1 1\n", 2, "sizes"),
        (GENERAL + "0 0 0\n", None, "empty"),
        (GENERAL + "2 2 2\n1 1 1e308\n1 1 1e308\n", None, "infinite"),
        (GENERAL.replace("real", "pattern") + "2 2 1\n1 1 5\n", 3, "2 real number"),
        (GENERAL.replace("general", "symetric") + "2 2 0\n", 1, "'symetric'"),
        (SYMMETRIC + "2 3 0\n", 2, "square"),
        (SYMMETRIC + "2 2 2\n2 1 5\n1 2 5\n", 4, "both (1, 2) and (2, 1)"),
        (ARRAY + "2 2\n1 2\n3 4\n", 3, "1 real number"),
        ("2 2 1\n1 1 5\n", 1, "banner"),
    ],
)
def test_faults_are_refused_with_their_line(save, refusal, text, line, cause):
    refusal(read_system, save(text, "A.mtx"), cause, line)


def test_a_file_of_many_blocks(tmp_path, save, refusal):
    a = scipy.sparse.random_array((3000, 2000), density=0.005, rng=0)
    scipy.io.mmwrite(tmp_path / "A.mtx", a)
    assert (read_system(tmp_path / "A.mtx").matrix != a).nnz == 0
    lines = (tmp_path / "A.mtx").read_text().split("\n")
    lines[25_000] = "3001 1 1"
    refusal(read_system, save("\n".join(lines), "B.mtx"), "3001 is not a row", 25_001)
