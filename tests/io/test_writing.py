import errno
import os

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from adjfree.core.errors import InputError
from adjfree.io.reading import read_array
from adjfree.io.writing import check_output, write_array

OTHER_READERS = {
    ".npy": np.load,
    ".CSV": lambda path: np.loadtxt(path, complex, delimiter=","),
    ".mtx": scipy.io.mmread,
    ".mat": lambda path: scipy.io.loadmat(path)["x"],
}
RNG = np.random.default_rng(0)
ARRAYS = {
    "extremes": np.array([0.0, -0.0, 5e-324, 1.7976931348623157e308, 0.1, 1e22, -1 / 3]),
    "one": np.array([2.5]),
    "counting": np.arange(12.0).reshape(3, 4),
    "symmetric": np.eye(2),
    "single": RNG.normal(size=5).astype("f4"),
    "complex": RNG.normal(size=(3, 2)) * 1e-7 + 1j * RNG.normal(size=(3, 2)) * 1e20,
    "single complex": (RNG.normal(size=4) + 1j * RNG.normal(size=4)).astype("c8"),
    "strided": RNG.normal(size=(4, 6)).T[::2],
}


@pytest.mark.parametrize("ending", OTHER_READERS)
@pytest.mark.parametrize("name", ARRAYS)
def test_what_is_written_reads_back_exactly(tmp_path, ending, name):
    path, x = tmp_path / f"x{ending}", ARRAYS[name]
    write_array(path, x)
    assert_array_equal(read_array(path), x, strict=ending in (".npy", ".mat"))
    assert read_array(path).shape == x.shape
    assert_array_equal(OTHER_READERS[ending](path).reshape(x.shape), x)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("ending", [".npy", ".mat"])
def test_three_dimensions(tmp_path, ending):
    x = RNG.normal(size=(2, 3, 4))
    write_array(tmp_path / f"x{ending}", x)
    assert_array_equal(read_array(tmp_path / f"x{ending}"), x, strict=True)


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [
        ("x.xlsx", None, ".npy, .csv, .mtx, .mat"),
        ("x", None, "must end in"),
        ("x.csv", (2, 3, 4), "Use .npy or .mat"),
        ("x.mtx", (2, 3, 4), "Use .npy or .mat"),
        ("x.mat", (10**9,), "Use .npy"),
        ("absent/x.npy", None, "does not exist"),
        ("folder.npy", None, "folder"),
        ("x" * 300 + ".npy", None, "cannot be written"),
    ],
    ids=range(8),
)
def test_a_bad_output_is_refused_beforehand(tmp_path, refusal, name, shape, cause):
    (tmp_path / "folder.npy").mkdir()
    refusal(check_output, tmp_path / name, cause, shape=shape)


def test_checking_changes_nothing(tmp_path, save):
    old = save("1\n", "old.csv")
    check_output(old, (3,))
    check_output(tmp_path / "new.npy")
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "1\n"


@pytest.mark.parametrize("ending", OTHER_READERS)
def test_a_full_disk_leaves_the_old_file(tmp_path, save, monkeypatch, ending):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = save("old", f"x{ending}")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="No space left"):
        write_array(path, np.ones(3))
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"
