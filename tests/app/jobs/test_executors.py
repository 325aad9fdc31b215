import os
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from adjfree.app.config.schema import Execution
from adjfree.app.jobs import executors

MODEL = """
import os, signal, subprocess, sys
import numpy as np

def forward(x):
    return np.cumsum(x)

def endless(x):
    simulator = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
    with open("pids", "w") as file:
        print(os.getpid(), simulator.pid, file=file)
    os.kill(os.getppid(), signal.SIGINT)
    simulator.wait()
"""


@pytest.fixture
def problem(shell):
    return shell.function_problem(MODEL, np.arange(1.0, 4), 3)


def test_a_joblib_job_can_have_workers_of_its_own(shell, problem):
    jobs = "-m", *problem("forward"), "executor=processes,dask", "executor.workers=1", "sweep=s"
    one_batch = "hydra.launcher.n_jobs=2", "hydra.launcher.batch_size=2"  # MLflow is imported once
    ended = shell(*jobs, "hydra/launcher=joblib", *one_batch)
    assert ended.code == 0, ended.out
    for run in (runs := shell.runs("s")):
        assert np.load(shell.artifact(run, "solution.npy")) == pytest.approx(np.ones(3))
    assert len(runs) == 2


def test_ctrl_c_ends_busy_workers_and_the_programs_that_they_started(shell, problem):
    ended = shell(*problem("endless"), "executor=processes", "executor.workers=1")
    assert (ended.code, shell.runs()[0].info.status) == (130, "KILLED")
    alive = [pid for pid in map(int, Path("pids").read_text().split()) if not has_ended(pid)]
    for pid in alive:
        os.kill(pid, signal.SIGKILL)
    assert alive == []


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_pool_stays_within_what_windows_allows(monkeypatch):
    with executors.started("processes", Execution(workers=64), None) as pool:
        assert pool._max_workers == 64
    monkeypatch.setattr(sys, "platform", "win32")  # the standard library now refuses 62
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(128), raising=False)
    with executors.started("processes", Execution(), None) as pool:
        assert pool._max_workers == 61
