"""A `runs/` folder that a release wrote is reported whole."""

import csv

import pytest

from adjfree.app.cli import main
from tests.released import release

# In one process, since importing MLflow takes seconds. The jobs of `guided` fail: it has no guide.
SCRIPT = """
from adjfree.app.cli import main
main(["-m", "problem=random", "problem.m=12", "problem.d=5", "problem.density=1", "seed=0,1",
      "solver=rd,auto,guided", "black_box=true", "sweep=old"])
main(["report", "--output", "then"])
"""


def table(folder):
    with (folder / "table.csv").open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("commit", release.COMMITS)
def test_the_report_of_a_released_sweep_has_all_that_it_had(commit, tmp_path, monkeypatch):
    if not release.unpack(commit, tmp_path / "release"):
        pytest.skip(f"the git history with the commit {commit} is absent")
    ended = release.python(tmp_path / "release", "-c", SCRIPT, cwd=tmp_path)
    assert ended.returncode == 0, ended.stderr
    monkeypatch.chdir(tmp_path)
    assert main(["report", "--output", "now"]) == 0
    then, now = tmp_path / "then", tmp_path / "now"
    assert {path.name for path in then.iterdir()} <= {path.name for path in now.iterdir()}
    assert (now / "convergence.png").exists()
    assert len(table(then)) == 3
    for old, new in zip(table(then), table(now), strict=True):
        assert old.items() <= new.items()
    assert "guide=" in (now / "report.html").read_text(encoding="utf-8")
