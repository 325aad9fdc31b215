"""The releases' checkpoints resume to the right answer, and keep what was paid for."""

import numpy as np
import pytest

from tests.helpers import relative_error
from tests.released import cases, learned
from tests.released.release import COMMITS, PINS, SECOND, copy_checkpoint, pinned


@pytest.mark.parametrize(
    ("commit", "name"), [(commit, name) for commit in COMMITS for name in cases.cuts_of(commit)]
)
def test_a_released_checkpoint_resumes(name, commit, tmp_path):
    cut, saved = cases.CUTS[name], pinned(commit, "checkpoints")[name]
    spy, seen = cases.Spy(cut.matrix), []
    path = copy_checkpoint(PINS / commit / f"{name}.npz", tmp_path)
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


@pytest.mark.parametrize("name", learned.CUTS)
def test_a_run_with_a_model_or_a_prior_resumes(name, outside_plugins, tmp_path):
    cut, saved = learned.CUTS[name], pinned(SECOND, "checkpoints")[name]
    spy, seen = cases.Spy(cut.matrix), []
    path = copy_checkpoint(PINS / SECOND / f"{name}.npz", tmp_path)
    result = cut.solve(spy, checkpoint=path, callback=seen.append)
    assert result.converged, result.message
    assert "Resumed" in result.message
    assert result.strength == saved["strength"]
    with np.load(PINS / SECOND / "answers.npz") as answers:
        assert relative_error(result.x, answers[name]) < 1e-3
    assert all(progress.iteration > saved["iterations"] for progress in seen)
    if saved["calls_spared"] > 10:  # fewer are within the changes of a stricter verdict
        whole = cases.Spy(cut.matrix)
        cut.solve(whole)
        assert whole.calls - spy.calls >= saved["calls_spared"] / 2
