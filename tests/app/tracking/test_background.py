"""A fresh command, which records its run from a second process."""

import os
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

MODEL = """
import os
log = open("log.txt", "w")

def forward(x):
    log.write(".")
    return 2 * x

def crash(x):
    os.killpg(0, 9)
"""


def test_the_answer_does_not_wait_for_the_store_and_ctrl_c_does_not_lose_the_run(shell):
    problem = shell.function_problem(MODEL, np.ones(3), 3)
    with closing(sqlite3.connect("runs/mlflow.db")) as other:
        other.execute("BEGIN EXCLUSIVE")
        command = shell.start(*problem("forward"), "output=x.npy")
        assert any("converged (residual)" in line for line in command.stdout)
        assert np.allclose(np.load("x.npy"), 0.5)
        os.killpg(command.pid, signal.SIGINT)
        assert "finishing the record" in command.stderr.readline()
    command.communicate()
    (run,) = shell.runs()
    assert (command.returncode, run.info.status) == (130, "FINISHED")
    assert np.array_equal(np.load(shell.artifact(run, "solution.npy")), np.load("x.npy"))
    assert len(Path("log.txt").read_text()) == run.data.metrics["evaluations"]


def test_a_job_that_is_killed_in_its_first_evaluation_leaves_its_run(shell):
    problem = shell.function_problem(MODEL, np.ones(3), 3)
    assert shell.spawn(*problem("crash")).code == -signal.SIGKILL
    (run,) = shell.runs()
    assert (run.info.status, run.data.params["problem.function"]) == ("RUNNING", "model.py:crash")
