"""`uncertainty` and `sigma` on the command line."""

from pathlib import Path

import numpy as np
import pytest

TABLE = "problem=file", "problem.matrix=fit.csv", "problem.rhs_variable=y"
A = np.column_stack([np.ones(5), np.arange(5.0)])
UNIT_ERRORS = np.sqrt(np.linalg.inv(A.T @ A).diagonal())


@pytest.fixture(autouse=True)
def _table(shell):
    rows = zip("abcde", [0.1, 0.9, 2.1, 2.9, 4.0], range(5), strict=True)
    Path("fit.csv").write_text(
        "site,offset,y,slope\n" + "".join(f"{s},1,{y},{t}\n" for s, y, t in rows)
    )


def test_a_table_with_names_prints_each_with_its_error(shell):
    ended = shell(*TABLE, "output=x.csv")
    assert "offset  0.040 ± 0.085" in ended.out
    assert "slope   0.980 ± 0.035" in ended.out
    assert not Path("x.std.csv").exists()
    assert "±" not in shell(*TABLE, "uncertainty=false").out


def test_the_errors_are_written_beside_x_and_logged(shell):
    ended = shell(*TABLE, "uncertainty=true", "sigma=2", "output=x.csv")
    assert (ended.code, ended.err) == (0, "")
    assert "x.std.csv" in ended.out
    np.testing.assert_allclose(np.loadtxt("x.std.csv"), 2 * UNIT_ERRORS)
    (run,) = shell.runs()
    np.testing.assert_allclose(np.load(shell.artifact(run, "std.npy")), 2 * UNIT_ERRORS)
    assert run.data.metrics["largest_std"] == pytest.approx(2 * UNIT_ERRORS[0])
    assert shell.artifact(run, "std.png").stat().st_size


def test_errors_that_cannot_be_had_do_not_cost_x(shell):
    ended = shell(*TABLE, "uncertainty=true", "stop.noise_level=1", "output=x.npy")
    assert ended.code == 1
    assert "stopped at noise_level" in ended.err
    assert np.load("x.npy").shape == (2,)
