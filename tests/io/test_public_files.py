"""Every public test file, against SciPy's reading or against values read off the file."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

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


def test_the_true_refusals(data, refusal):
    refusal(read_system, data / "formats/comments_west0067.mtx", "NaN", 6)
    refusal(read_system, data / "formats/sparserhs.rb", "only right-hand sides")
    refusal(read_system, data / "formats/matio_string_v7.mat", "(string)")
    refusal(read_system, data / "formats/matio_tables_v7.mat", "(table)")


@pytest.mark.parametrize("name", ["matio_string_v7.mat", "matio_tables_v7.mat"])
def test_numbers_beside_matlab_objects(data, tmp_path, save, name):
    scipy.io.savemat(tmp_path / "A.mat", {"A": np.eye(2), "b": [3.0, 4]}, do_compression=True)
    variables = (tmp_path / "A.mat").read_bytes()[128:]
    stored = read_system(save((data / "formats" / name).read_bytes() + variables, name))
    assert_array_equal(stored.matrix, np.eye(2))
    assert_array_equal(stored.rhs, [3, 4])


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("illc1033.rra", "paper/illc1033.mtx"),
        ("lp_afiro.rra", "more/lp_afiro.mtx"),
        ("west0067.rua", "formats/west0067_jumbled.mtx"),
        ("west0067.tar.gz", "formats/west0067_jumbled.mtx"),
    ],
)
def test_harwell_boeing_agrees_with_matrix_market(data, name, twin):
    matrix, expected = (read_system(data / path).matrix for path in (f"formats/{name}", twin))
    assert_allclose(matrix.toarray(), expected.toarray(), rtol=1e-15)


@pytest.mark.parametrize(
    ("name", "shape", "nonzeros", "mirror", "last_value"),
    [
        ("arc130.rua", (130, 130), 1037, None, 1.025157410651445),
        ("bcsstk01.rsa", (48, 48), 400, 1, 0.531278103775e9),
        ("can_24.psa", (24, 24), 160, 1, 1),
        ("farm.rb", (7, 17), 41, None, 1),
        ("lap_25.pse", (25, 25), 169, 1, 1),
        ("plskz362.rb", (362, 362), 1760, -1, 0.23915340143661593e-1),
        ("rua_32_ax.rua", (32, 32), 126, None, 3232),
        ("young3c.csa", (841, 841), 3988, None, -218.46),
    ],
)
def test_harwell_boeing_without_a_twin(data, name, shape, nonzeros, mirror, last_value):
    matrix = read_system(data / "formats" / name).matrix.toarray()
    assert (matrix.shape, np.count_nonzero(matrix)) == (shape, nonzeros)
    assert matrix.T[matrix.T != 0][-1] == last_value
    if mirror:
        assert_array_equal(matrix.T, mirror * matrix)


def test_harwell_boeing_right_hand_sides(data):
    expected = scipy.io.mmread(data / "paper/illc1033_rhs1.mtx")[:, 0]
    assert_array_equal(read_system(data / "formats/illc1033.rra").rhs, expected)
    assert_array_equal(read_system(data / "formats/lp_afiro.rra").rhs[-3:], [0, 310, 300])
    stored = read_system(data / "formats/rua_32_ax.rua")
    assert_array_equal(stored.matrix @ stored.solution, stored.rhs)
    assert_array_equal(stored.matrix.sum(1), read_vector(data / "formats/rua_32_ax.rua", "2"))
    assert_array_equal(
        read_array(data / "formats/sparserhs.rb").T, [[0, 0, 3, 4, 0], [0, 0, 0, 0, 1]]
    )
