import tracemalloc
from contextlib import suppress

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from PIL import Image

from adjfree import InputError
from adjfree.io import limits
from adjfree.io.reading import read_array, read_system, read_vector


@pytest.fixture
def small_machine(monkeypatch, tmp_path):
    """A machine that states 1 MB of free memory."""
    (tmp_path / "free").write_text("1000000")
    monkeypatch.setattr(limits, "_MEMORY_STATEMENTS", [(tmp_path / "free", r"(\d+)", 1)])


@pytest.mark.parametrize(
    "header",
    [
        "coordinate real general\n1000000000000 5 1",
        "coordinate real general\n5 5 99999999999999999999",
        "array real general\n100000 100000",
    ],
)
def test_a_market_header_beyond_the_limit(save, refusal, header):
    refusal(read_system, save(f"%%MatrixMarket matrix {header}\n"), "limit of 2,147,483,647", 2)


def test_binary_headers_beyond_the_limit(tmp_path, refusal):
    with (tmp_path / "A.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    with h5py.File(tmp_path / "A.mat", "w", userblock_size=512) as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=True).attrs["MATLAB_class"] = "double"
    scipy.sparse.save_npz(tmp_path / "A.npz", scipy.sparse.coo_array((10**12, 2)))
    for name in ("A.npy", "A.mat", "A.npz"):
        refusal(read_system, tmp_path / name, "limit")


def test_a_header_beyond_the_memory_is_refused_before_allocating(
    small_machine, tmp_path, save, refusal
):
    zeros = np.zeros((1000, 1000))
    np.savez_compressed(tmp_path / "A.npz", A=zeros)
    scipy.io.savemat(tmp_path / "A.mat", {"A": zeros}, do_compression=True)
    market = save("%%MatrixMarket matrix array real general\n1000 1000\n", "A.mtx")
    tracemalloc.start()
    try:
        for path, line in [(tmp_path / "A.npz", None), (market, 2)]:
            refusal(read_system, path, "needs 0.008 GB", line)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < zeros.nbytes / 4
    refusal(read_system, tmp_path / "A.mat", "needs 0.008 GB")


def test_a_table_is_refused_when_it_outgrows_the_memory(small_machine, save, refusal):
    refusal(read_vector, save("1\n" * 100_000), "memory", 1)


def test_a_sparse_matrix_is_not_made_dense_beyond_the_memory(small_machine, tmp_path, refusal):
    scipy.sparse.save_npz(tmp_path / "A.npz", scipy.sparse.eye_array(1000, format="csr"))
    assert read_system(tmp_path / "A.npz").matrix.nnz == 1000
    refusal(read_array, tmp_path / "A.npz", "memory")


def within_the_limit(read, path):
    """The array or the refusal, which must take no more than the 4 MB that are stated free."""
    path.with_name("free").write_text("4000000")
    with suppress(InputError):
        read(path)  # the imports
    tracemalloc.start()
    try:
        outcome = read(path)
    except InputError as error:
        outcome = str(error)
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 4_000_000
    return outcome


@pytest.mark.parametrize("far_rows", [1, 100])
def test_far_cells_of_a_sheet(small_machine, tmp_path, far_rows):
    book = openpyxl.Workbook()
    for row in [["a", "b"], *[[1.5, 2]] * 100]:
        book.active.append(row)
    for row in range(far_rows):
        book.active[f"XFD{row + 1}"] = "note"
    book.save(tmp_path / "far.xlsx")
    outcome = within_the_limit(read_array, tmp_path / "far.xlsx")
    if far_rows == 1:
        assert outcome.tolist() == [[1.5, 2]] * 100
    else:
        assert "reaches to column XFD, needs" in outcome


@pytest.mark.parametrize("name", ["palette.png", "palette.tiff"])
@pytest.mark.parametrize("side", [300, 600])
def test_a_palette_counts_with_its_colours(small_machine, tmp_path, name, side):
    image = Image.new("P", (side, side), 1)
    image.putpalette([0, 0, 0, 255, 0, 51])
    image.save(tmp_path / name)
    outcome = within_the_limit(read_array, tmp_path / name)
    if side == 300:
        assert (outcome == [1, 0, 0.2]).all()
    else:
        assert "memory" in outcome
