"""Every public test file, against SciPy's reading or against values read off the file."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from adjfree.io.reading import read_array, read_system, read_vector

BEYOND_SCIPY = {
    "fullrsa.mtx": [[1.3, 3.4], [3.4, 7.7]],
    "vector_array.mtx": [[101], [202], [0], [404]],
    "windows_newlines.mtx": np.eye(3),
}


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def test_matrix_market(data):
    paths = sorted(data.glob("*/*.mtx*"))
    assert paths
    for path in paths:
        if path.name == "comments_west0067.mtx":
            continue
        if path.name == "west0067_jumbled.mtx":
            expected = scipy.io.hb_read(path.with_name("west0067.rua"), spmatrix=False)
        elif path.name in BEYOND_SCIPY:
            expected = BEYOND_SCIPY[path.name]
        else:
            expected = scipy.io.mmread(path, spmatrix=False)
        assert_array_equal(dense(read_system(path).matrix), dense(expected), path.name)


def test_the_collections_mat_files(data):
    paths = [*data.glob("paper/*.mat"), *data.glob("more/*.mat")]
    assert paths
    for path in paths:
        problem = scipy.io.loadmat(path, simplify_cells=True, spmatrix=False)["Problem"]
        stored = read_system(path)
        assert_array_equal(dense(stored.matrix), dense(problem["A"]), path.name)
        for vector, field in [(stored.rhs, "b"), (stored.solution, "x")]:
            assert (vector is None) == (field not in problem)
            if vector is not None:
                assert_array_equal(vector, problem[field].astype(float), strict=True)


def test_two_formats_of_one_problem_agree(data):
    stored = read_system(data / "more/well1033.mat")
    assert_array_equal(
        dense(read_system(data / "more/well1033.mtx.gz").matrix), dense(stored.matrix)
    )
    assert_array_equal(read_vector(data / "more/well1033_rhs1.mtx.gz"), stored.rhs)


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("big_endian", "big_endian"),
        ("matjl_v7_complex", "matjl_v7_complex"),
        ("matjl_v7_array", "matjl_v7_array"),
        ("matjl_v7_sparse", "matjl_v7_sparse"),
        ("matjl_v7.3_array", "matjl_v7_array"),
        ("matjl_v7.3_sparse", "matjl_v7_sparse"),
    ],
)
def test_every_matlab_variable(data, refusal, name, twin):
    path, twin = data / f"formats/{name}.mat", data / f"formats/{twin}.mat"
    for variable, _, kind in scipy.io.whosmat(twin):
        expected = dense(scipy.io.loadmat(twin, spmatrix=False)[variable])
        if kind == "char":
            refusal(read_array, path, "no array of numbers", variable=variable)
        elif not expected.size:
            refusal(read_array, path, "empty", variable=variable)
        elif not np.isfinite(expected).all():
            refusal(read_array, path, "NaN", variable=variable)
        else:
            array = read_array(path, variable)
            assert array.dtype.kind in "fc"
            assert array.dtype.isnative
            assert_array_equal(array, expected.squeeze())


def test_the_two_true_refusals(data, refusal):
    refusal(read_system, data / "formats/comments_west0067.mtx", "NaN", 6)
    refusal(read_system, data / "formats/west0067.rua", "Matrix Market (.mtx) or MATLAB")
