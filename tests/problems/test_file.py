import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from adjfree import InputError
from adjfree.problems.file import FileProblem

A = np.array([[1.0, 0], [0, 2], [1, 1]])
OWN_B = np.array([1.0, 2, 4])


@pytest.fixture
def stored(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", {"Problem": {"A": A, "b": OWN_B[:, None]}})
    return str(tmp_path / "p.mat")


def test_rhs_comes_before_the_files_own(stored, tmp_path):
    (tmp_path / "b.csv").write_text("7\n8\n9\n")
    instance = FileProblem(stored, rhs=str(tmp_path / "b.csv")).build()
    assert_array_equal(instance.b, [7, 8, 9])
    assert "b from b.csv" in instance.description


def test_the_files_own_b_comes_before_a_planted_one(stored):
    instance = FileProblem(stored).build()
    assert_array_equal(instance.b, OWN_B)
    assert instance.truth is None
    assert "own b" in instance.description


def test_a_solution_is_planted_on_request_or_for_want_of_b(stored, tmp_path):
    np.save(tmp_path / "A.npy", A)
    for problem in (FileProblem(stored, planted=True), FileProblem(str(tmp_path / "A.npy"))):
        instance = problem.build()
        assert_allclose(instance.b, A @ instance.truth)
        assert "planted" in instance.description


def test_variables_pick_from_one_file(tmp_path):
    np.savez(tmp_path / "all.npz", first=A, second=2 * A, y=OWN_B, z=-OWN_B)
    instance = FileProblem(str(tmp_path / "all.npz"), variable="second", rhs_variable="z").build()
    assert_array_equal(instance.operator, 2 * A)
    assert_array_equal(instance.b, -OWN_B)


def test_planting_does_not_silently_drop_an_rhs(stored):
    with pytest.raises(InputError, match="planted"):
        FileProblem(stored, rhs="b.csv", planted=True)


def test_gaps_in_b_are_masked_on_request(stored, tmp_path):
    (tmp_path / "b.csv").write_text("force\n7\nNA\n9\n")
    with pytest.raises(InputError, match=r"problem\.missing=true"):
        FileProblem(stored, rhs=str(tmp_path / "b.csv")).build()
    instance = FileProblem(stored, rhs=str(tmp_path / "b.csv"), missing=True).build()
    assert instance.b.tolist() == [7, None, 9]
    assert "start on line 2. It lacks 1 of 3 values" in instance.description
