"""The release's checkpoints resume to the right answer, and keep what was paid for."""

import shutil

import numpy as np
import pytest

from tests.helpers import relative_error
from tests.released import cases
from tests.released.release import HERE


@pytest.mark.parametrize("name", cases.CUTS)
def test_a_released_checkpoint_resumes(name, pinned, tmp_path):
    cut, saved = cases.CUTS[name], pinned["checkpoints"][name]
    spy, seen = cases.Spy(cut.matrix), []
    path = shutil.copy(HERE / "pins" / f"{name}.npz", tmp_path)
    result = cut.solve(spy, checkpoint=path, callback=seen.append)
    assert result.converged
    assert "Resumed" in result.message
    assert relative_error(result.x, np.linalg.lstsq(cut.matrix, cases.B)[0]) < 1e-4
    assert result.iterations >= saved["iterations"]
    assert all(progress.iteration > saved["iterations"] for progress in seen)
    if seen and saved["iterations"]:
        assert seen[0].residual_norm <= saved["residual_norm"] * (1 + 1e-9)
    # The verdict needs each column's own figures, which the release's pass did not keep.
    if saved["next_column"] and name != "certifying-pass":
        assert spy.columns[0] >= saved["next_column"]
    # A stricter verdict may take a quarter more, and one more pass.
    assert spy.calls <= 1.25 * saved["calls_to_finish"] + cut.matrix.shape[1]
    if "solver" in cut.options:  # one method throughout, so a whole run is a fair rival
        whole = cases.Spy(cut.matrix)
        cut.solve(whole)
        assert whole.calls - spy.calls >= saved["evaluations"] / 2
