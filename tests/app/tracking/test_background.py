"""A fresh command, which records its run from a second process."""

import os
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def function(shell):
    np.save("b.npy", np.ones(3))
    Path("model.py").write_text("import os\ndef crash(x): os.killpg(0, 9)")
    return "problem=function", "problem.rhs=b.npy", "problem.x_shape=3"


def test_the_answer_does_not_wait_for_the_store_and_ctrl_c_does_not_lose_the_run(shell):
    with closing(sqlite3.connect("runs/mlflow.db")) as other:
        other.execute("BEGIN EXCLUSIVE")
        command = shell.start("solver=rd", "output=x.npy")
        assert any("converged (discrepancy)" in line for line in command.stdout)
        assert np.load("x.npy").shape == (100,)
        os.killpg(command.pid, signal.SIGINT)
        assert "finishing the record" in command.stderr.readline()
    command.communicate()
    (run,) = shell.runs()
    assert (command.returncode, run.info.status) == (130, "FINISHED")
    assert np.array_equal(np.load(shell.artifact(run, "solution.npy")), np.load("x.npy"))


def test_a_job_that_is_killed_in_its_first_evaluation_leaves_its_run(shell, function):
    assert shell.spawn(*function, "problem.function=model.py:crash").code == -signal.SIGKILL
    (run,) = shell.runs()
    assert (run.info.status, run.data.params["problem.function"]) == ("RUNNING", "model.py:crash")
