import gzip
import pickle
import re
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from adjfree.core.errors import InputError
from adjfree.io.reading import read_array, read_system, read_vector

A = np.array([[1.5, 0], [0, 2], [3, 4]])
B = np.array([1.0, 2, 4])


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def save_version_73(path, variables):
    def add(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, content in value.items():
                add(node, field, content)
        elif scipy.sparse.issparse(value):
            node, csc = group.create_group(name), value.tocsc()
            node.attrs["MATLAB_sparse"] = np.uint64(csc.shape[0])
            node["data"] = csc.data
            node["ir"], node["jc"] = csc.indices.astype("u8"), csc.indptr.astype("u8")
        else:
            stored = np.atleast_2d(value).T
            if stored.dtype.kind == "c":
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            node = group.create_dataset(name, data=stored)
        node.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)


SAVERS = {
    "4.mat": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "5.mat": scipy.io.savemat,
    "7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "73.mat": save_version_73,
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
}


@pytest.fixture
def store(tmp_path):
    def store(name, **variables):
        SAVERS[name](tmp_path / name, variables)
        return tmp_path / name

    return store


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_the_only_variable_that_fits_is_taken(store, name, unit):
    path = store(name, K=A * unit, b=B * unit, x=np.ones(2), tolerance=1e-3)
    stored = read_system(path)
    assert_array_equal(stored.matrix, A * unit)
    assert_array_equal(stored.rhs, B * unit)
    assert stored.solution is None
    assert_array_equal(read_vector(path, length=3), B * unit)


@pytest.mark.parametrize("name", SAVERS)
def test_a_choice_is_left_to_the_user(store, refusal, name):
    path = store(name, A=A, M=2 * A, u=B, v=2 * B)
    refusal(read_system, path, "'A' (3 x 2), 'M' (3 x 2). Name one")
    refusal(read_vector, path, "problem.rhs_variable", length=3)
    refusal(read_system, path, "no array of numbers called 'Q', only 'A'", variable="Q")
    refusal(read_vector, path, "expected a vector, but found 'A' (3 x 2)", variable="A")
    assert_array_equal(read_system(path, "M").matrix, 2 * A)
    assert_array_equal(read_vector(path, "v"), 2 * B)


@pytest.mark.parametrize("name", ["5.mat", "73.mat"])
def test_the_struct_of_the_collections(store, name):
    sparse = scipy.sparse.csc_array(A)
    problem = {"A": sparse, "Zeros": 2 * sparse, "b": np.c_[B, -B], "x": [[5.0], [6.0]]}
    path = store(name, Problem=problem)
    for variable in (None, "Problem", "Problem.A"):
        stored = read_system(path, variable)
        assert_array_equal(stored.matrix.toarray(), A)
        assert_array_equal(stored.rhs, B)
        assert_array_equal(stored.solution, [5, 6])
        assert "first column" in stored.note
    assert read_system(path, "Problem.Zeros").rhs is None


@pytest.mark.parametrize(("b", "cause"), [(np.ones(5), "does not fit"), (B * np.nan, "NaN")])
def test_a_useless_b_does_not_cost_the_matrix(store, b, cause):
    stored = read_system(store("5.mat", A=A, b=b))
    assert_array_equal(stored.matrix, A)
    assert stored.rhs is None
    assert cause in stored.note


def test_text_and_cells_are_not_numbers(store, refusal):
    refusal(read_system, store("5.mat", s="abc", c=np.array([A, "x"], object)), "no array")


def test_sparse_version_4(store):
    assert_array_equal(dense(read_system(store("4.mat", A=scipy.sparse.csc_array(A))).matrix), A)


@pytest.mark.parametrize("name", ["5.mat", "73.mat", "a.npz"])
def test_an_array_keeps_its_dimensions(store, name):
    cube = np.arange(24.0).reshape(2, 3, 4)
    assert_array_equal(read_array(store(name, cube=cube, spacing=0.5)), cube, strict=True)


@pytest.mark.parametrize(
    ("stored", "read"),
    [("?", "f8"), ("u1", "f8"), (">i4", "f8"), (">f8", "f8"), (">f4", "f4"), (">c8", "c8")],
)
def test_types_become_native_floats(tmp_path, stored, read):
    np.save(tmp_path / "A.npy", np.asfortranarray(A.astype(stored)))
    expected = A.astype(stored).astype(read)
    assert_array_equal(read_system(tmp_path / "A.npy").matrix, expected, strict=True)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipys_sparse_npz(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "A.npz", scipy.sparse.coo_matrix(A).asformat(layout))
    assert_array_equal(read_system(tmp_path / "A.npz").matrix.toarray(), A)


def test_sparse_indices_are_checked(tmp_path, refusal):
    path = tmp_path / "A.npz"
    np.savez(path, format="csr", shape=[2, 2], data=[1.0], indices=[99], indptr=[0, 1, 1])
    refusal(read_system, path, "damaged")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_a_nan_is_located(store, refusal, form):
    refusal(read_system, store("5.mat", A=form(np.where(A == 3, np.nan, A))), "at (3, 1)")


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path, save, refusal):
    objects = np.array([Tripwire(tmp_path / "tripped")])
    np.save(tmp_path / "A.npy", objects)
    np.savez(tmp_path / "A.npz", A=objects)
    for path in (tmp_path / "A.npy", tmp_path / "A.npz", save(pickle.dumps(objects), "B.npy")):
        refusal(read_array, path, "pickle")
    assert not (tmp_path / "tripped").exists()


@pytest.mark.parametrize("name", [*SAVERS, "A.npy", "A.mtx.gz"])
def test_a_file_cut_anywhere_is_refused(tmp_path, store, save, name):
    if name == "A.npy":
        np.save(tmp_path / name, A)
    elif name == "A.mtx.gz":
        save(gzip.compress(b"%%MatrixMarket matrix array real general\n1 1\n5\n"), name)
    else:
        store(name, A=A)
    content = (tmp_path / name).read_bytes()
    for size in range(0, len(content) - 4, max(3, len(content) // 50)):
        with pytest.raises(InputError, match=name):
            read_system(save(content[:size], name))


def test_other_formats_are_named(tmp_path, save, refusal):
    with zipfile.ZipFile(tmp_path / "A.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", "")
    octave = "# Created by Octave\n# name: A\n# type: sparse matrix\n1 1 5\n2 2 6\n"
    refusal(read_system, tmp_path / "A.xlsb", "as CSV")
    refusal(read_system, save(b"GIF89a\1\0\1\0", "A.gif"), "as PNG or TIFF")
    refusal(read_system, save(octave, "A.mat"), "save -v7")
    refusal(read_system, save("<!DOCTYPE html>\n404\n", "A.mat"), "failed download")
    refusal(read_system, save(np.linspace(0, 1, 99).tobytes(), "A.bin"), "not text")
    refusal(read_system, tmp_path / "absent.mtx", "no such file")
    refusal(read_system, tmp_path, "folder")


def test_matlabs_ascii_form_is_a_table(save):
    path = save("   1.5000000e+00   0.0000000e+00\n   0.0000000e+00   2.0000000e+00\n", "A.mat")
    assert_array_equal(read_system(path).matrix, A[:2])


def test_no_altered_byte_of_a_mat_file_crashes_the_reader(tmp_path):
    path = tmp_path / "A.mat"
    scipy.io.savemat(path, {"Problem": {"A": scipy.sparse.eye_array(2).tocsc(), "name": "abc"}})
    whole, refused = path.read_bytes(), 0
    for place in range(128, len(whole)):
        for bit in (1, 8):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ bit]) + whole[place + 1 :])
            try:
                read_system(path)
            except InputError:
                refused += 1
    assert refused > len(whole) / 2


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("inner", [{}, {"v": 1.0}, np.array([1.0, "a"], object), ""], ids=range(4))
def test_a_struct_that_promises_too_much_is_not_loaded(
    store, save, refusal, monkeypatch, inner, compressed
):
    content = store("5.mat", s={"A": A, "inner": inner}).read_bytes()
    head, body = content[:128], bytearray(content[128:])
    sizes = [match.end() for match in re.finditer(b"\5\0\0\0\x08\0\0\0", body)][2]
    body[sizes : sizes + 8] = struct.pack("<2i", 30_000, 30_000)
    if compressed:
        packed = zlib.compress(body)
        body = struct.pack("<2I", 15, len(packed)) + packed
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: pytest.fail("it would take minutes"))
    refusal(read_system, save(head + body, "A.mat"), "damaged")


@pytest.mark.parametrize("name", ["5.mat", "7.mat"])
def test_a_struct_may_hold_anything_else(store, name):
    others = {"cell": np.array([B, "x"], object), "empty": {}, "text": "", "none": np.empty((0, 0))}
    others |= {"records": np.zeros(3, [("u", "f8")]), "z": scipy.sparse.csc_array(1j * A)}
    assert_array_equal(read_system(store(name, s={**others, "A": A}), "s.A").matrix, A)


def test_a_struct_that_contains_itself_is_visited_once(store):
    path = store("73.mat", s={"A": A})
    with h5py.File(path, "r+") as file:
        for field in range(20):
            file[f"s/loop{field}"] = file["s"]
    assert_array_equal(read_system(path).matrix, A)
