import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from adjfree.app.report.comparison import compare
from adjfree.app.tracking.reading import latest_sweep, read_curves, read_sweep
from adjfree.app.tracking.store import open_store


def test_a_sweep_ends_with_medians_and_survives_failures(shell):
    jobs = ["solver=landweber,rd", "-m", "seed=range(3)", "black_box=true", "stop.maxiter=50"]
    ended = shell(*jobs)
    store = open_store("runs")
    name = latest_sweep(store)
    runs = shell.runs(name)
    assert ended.code == 1
    assert [run.info.status for run in runs] == ["FAILED"] * 3 + ["FINISHED"] * 3
    assert len(re.findall("Failed: solver=landweber seed=.*adjoint", ended.out)) == 3
    median = np.median([run.data.metrics["relative_residual"] for run in runs[3:]])
    assert re.search(rf"^rd +{median:.2e} .* 3 max_iterations$", ended.out, re.MULTILINE)

    stored = read_sweep(store, name)
    assert read_curves(store, stored[0]) is None
    curves = read_curves(store, stored[-1])
    assert curves.evaluations[-1] == runs[-1].data.metrics["evaluations"]
    assert curves.relative_error[-1] == runs[-1].data.metrics["relative_error"]


def test_keys_reach_only_the_options_that_use_them(shell):
    jobs = ["solver=rd,probe", "solver.width=2", "sampler=rademacher", "problem.d=6", "sweep=it's"]
    assert shell("-m", *jobs, "output=x_${hydra:job.num}.npy").code == 0
    rd, probe = (run.data for run in shell.runs("it's"))
    assert (rd.params.get("solver.width"), probe.params["solver.width"]) == (None, "2")
    assert (rd.tags["sampler_used"], probe.tags["sampler_used"]) == ("true", "false")
    assert sorted(path.name for path in Path().glob("x_*")) == ["x_0.npy", "x_1.npy"]


def test_a_job_that_is_run_again_counts_once(shell):
    shell("-m", "seed=0,1", "stop.maxiter=1", "solver=rd", "sweep=s")
    assert "1 of 1 jobs" in shell("-m", "seed=1", "stop.maxiter=1", "solver=rd", "sweep=s").out
    first, _, again = (run.info.run_id for run in shell.runs("s"))
    assert [run.id for run in read_sweep(open_store("runs"), "s")] == [first, again]


def test_an_exit_costs_one_job_and_ctrl_c_ends_the_sweep(shell):
    Path("model.py").write_text(
        "import sys\ndef leave(x): sys.exit(0)\ndef stop(x): raise KeyboardInterrupt\n"
        "fine = lambda x: x"
    )
    np.save("b.npy", np.ones(3))
    functions = ",".join(f"model.py:{name}" for name in ("leave", "fine", "stop", "fine"))
    problem = ["problem=function", "problem.rhs=b.npy", "problem.x_shape=3"]
    ended = shell("-m", *problem, f"problem.function={functions}", "sweep=s")
    assert ended.code == 130
    assert [run.info.status for run in shell.runs("s")] == ["FAILED", "FINISHED", "KILLED"]
    assert "3 of 4 jobs" in ended.out


def test_jobs_that_work_in_their_own_folders_find_their_data_and_the_store(shell):
    np.save("A.npy", np.eye(2))
    jobs = ["-m", "problem=file", "problem.matrix=A.npy", "seed=0,1", "output=x${seed}.npy"]
    ended = shell(*jobs, "hydra.job.chdir=true", "sweep=s")
    assert [run.info.status for run in shell.runs("s")] == ["FINISHED"] * 2
    assert list(Path().rglob("mlflow.db")) == [Path("runs/mlflow.db")]
    (output,) = Path("runs/hydra").glob("*/1/x1.npy")
    assert f"x is in {output}" in ended.out


def test_a_run_from_before_some_keys_existed_shares_its_row_with_todays(shell):
    job = "solver=rd", "stop.maxiter=1", "sweep=s"
    shell("-m", *job, "seed=0,1")
    later = "structure", "penalty", "weights", "bounds", "strength", "model", "png_bits"
    old = shell.runs("s")[0].info.run_id
    with closing(sqlite3.connect("runs/mlflow.db")) as database, database:
        forget = "DELETE FROM params WHERE run_uuid = ? AND key = ?"
        database.executemany(forget, [(old, key) for key in later])
        database.execute(
            "UPDATE params SET value = '1e-06' WHERE run_uuid = ? AND key LIKE 'stop._tol'"
            " AND value = 'null'",
            (old,),
        )
    (row,) = compare(read_sweep(open_store("runs"), "s")).rows
    assert row.runs[0].params == row.runs[1].params | {"seed": "0"}
