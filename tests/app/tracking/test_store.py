import os
import re
import shutil
import signal
import socket
import sqlite3
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest

from adjfree import InputError
from adjfree.app.tracking.reading import latest_sweep, read_sweep
from adjfree.app.tracking.store import open_store

QUICK = ("solver=rd", "stop.maxiter=5")


def test_eight_processes_on_a_fresh_folder_lose_no_run(bare_shell):
    ended = bare_shell.race(8, *QUICK)
    assert ended.err == ""
    runs = [(run.data.params["seed"], run.info.status) for run in bare_shell.runs()]
    assert sorted(runs) == [(str(seed), "FINISHED") for seed in range(8)]


def test_a_moved_folder_keeps_its_artifacts(shell):
    shell(*QUICK)
    moved = "100% of é? #1"
    Path("runs").rename(moved)
    assert shell(*QUICK, f"runs_dir={moved}").err == ""
    files = [shell.artifact(run, "solution.npy", moved) for run in shell.runs(runs_dir=moved)]
    assert [np.load(file).shape for file in files] == [(100,), (100,)]
    assert [path.name for path in shell.folder.iterdir()] == [moved]


@pytest.mark.parametrize("name", ["My Data", "données", "50%20", "why?"])
def test_a_folder_of_any_name_holds_its_own_store(shell, name):
    """SQLAlchemy 2.0 and 2.1 read a URL in different ways."""
    Path("runs").rename(name)
    open_store(name).experiment_id("s")
    with closing(sqlite3.connect(Path(name, "mlflow.db"))) as database:
        assert ("s",) in database.execute("SELECT name FROM experiments")
    assert [path.name for path in shell.folder.iterdir()] == [name]


def test_a_read_only_copy_can_be_reported(shell):
    shell("-m", *QUICK, "sweep=s")
    Path("runs").rename("archive")
    for path in [Path("archive"), *Path("archive").rglob("*")]:
        path.chmod(path.stat().st_mode & ~0o222)
    wrapper = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []
    if wrapper and not shutil.which("setpriv"):
        pytest.skip("root may write anywhere, and setpriv is absent")
    ended = shell.spawn("report", "--runs-dir", "archive", wrapper=wrapper)
    assert (ended.code, ended.err) == (0, "")
    assert Path("reports/s/convergence.png").exists()


def test_the_latest_sweep_is_found_among_more_experiments_than_a_page_holds(shell):
    shell("-m", *QUICK, "sweep=s")
    later = [(f"other {number}", 2**50 + number, "active") for number in range(1100)]
    with closing(sqlite3.connect("runs/mlflow.db")) as database, database:
        database.executemany(
            "INSERT INTO experiments (name, creation_time, lifecycle_stage) VALUES (?, ?, ?)",
            later,
        )
    assert latest_sweep(open_store("runs")) == "s"
    with pytest.raises(InputError, match=r"the latest are: s$"):
        read_sweep(open_store("runs"), "t")


def test_a_deleted_experiment_stays_deleted_and_frees_its_name(shell):
    shell(*QUICK, "seed=1")
    deleted = shell.runs()[0].info.experiment_id
    shell.client().delete_experiment(deleted)
    assert shell(*QUICK, "seed=2").err == ""
    assert [run.data.params["seed"] for run in shell.runs()] == ["2"]
    assert shell.client().get_experiment(deleted).lifecycle_stage == "deleted"


def test_the_environment_names_another_store(shell, monkeypatch):
    Path("runs").rename("shared")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{shell.folder}/shared/mlflow.db")
    shell(*QUICK)
    assert len(shell.runs(runs_dir="shared")) == 1
    assert not Path("runs/mlflow.db").exists()
    assert not Path("mlruns").exists()


def test_a_relative_uri_holds_for_a_job_in_its_own_folder(shell, monkeypatch):
    Path("runs").rename("beside")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///beside/mlflow.db")
    shell(*QUICK, "hydra.job.chdir=true")
    assert [run.info.status for run in shell.runs(runs_dir="beside")] == ["FINISHED"]


def test_a_damaged_store_is_named_and_left_alone(shell):
    Path("runs/mlflow.db").write_text("not a database" * 100)
    ended = shell(*QUICK)
    assert ended.code == 0
    assert re.search("tracking failed.*mlflow.db", ended.err)
    assert Path("runs/mlflow.db").read_text() == "not a database" * 100


def test_a_later_layout_is_refused(shell):
    shell(*QUICK, "sweep=s")
    shell.client().set_tag(shell.runs("s")[0].info.run_id, "adjfree.layout", "2")
    with pytest.raises(InputError, match="layout 2"):
        read_sweep(open_store("runs"), "s")


def test_the_ui_serves_the_runs_and_ends_with_the_command(shell):
    shell(*QUICK)
    (run,) = shell.runs()
    ui = shell.start("ui", "--port", "0")
    try:
        link = next(line for line in ui.stdout if line.startswith("http://127.0.0.1:"))
        port = int(re.search(r":(\d+)/", link)[1])
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            connection.request("GET", f"/get-artifact?path=config.yaml&run_uuid={run.info.run_id}")
            assert b"maxiter: 5" in connection.getresponse().read()
    finally:
        os.kill(ui.pid, signal.SIGTERM)
        ui.communicate()
    assert f"/experiments/{run.info.experiment_id}/runs?workflowType=machine_learning" in link
    assert ui.returncode == 0
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_the_ui_needs_runs(bare_shell):
    assert "no runs yet" in bare_shell("ui", "--port", "0").err
