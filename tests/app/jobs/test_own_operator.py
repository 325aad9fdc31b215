import os
import re
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

MODEL = """
import os, signal, threading, time
import numpy as np

calls = 0

def forward(x):
    return np.cumsum(x, axis=-1)

def inverse(r):
    return np.diff(r, axis=-1, prepend=0)

def elsewhere(x):
    here = os.getpid() == int(os.environ["DRIVER"])
    assert not (here and threading.current_thread() is threading.main_thread())
    return forward(x)

def slow(x):
    time.sleep(0.001)
    return forward(x)

def stacked(x):
    assert x.ndim == 3
    return forward(x)

def fragile(x):
    global calls
    calls += 1
    if calls == 200:
        if name := os.environ.get("SIGNAL"):
            signal.raise_signal(getattr(signal, name))
        raise RuntimeError("the licence server is down")
    return forward(x)
"""
TRUTH = np.arange(12.0).reshape(3, 4)
B = np.cumsum(TRUTH, axis=-1)


@pytest.fixture
def solve(shell):
    problem = shell.function_problem(MODEL, B, [3, 4])
    return lambda name, *more: shell(*problem(name), "output=x.npy", *more)


def has_made_progress():
    return np.linalg.norm(np.cumsum(np.load("x.npy"), axis=-1) - B) < 0.5 * np.linalg.norm(B)


def test_a_guide_is_used(solve, shell):
    assert solve("forward", "solver=guided", "problem.guide=model:inverse").code == 0
    assert_allclose(np.load("x.npy"), TRUTH, atol=1e-9)
    assert shell.runs()[0].data.metrics["iterations"] == 1


def test_a_batched_function_gets_stacks(solve):
    assert solve("stacked", "problem.batched=true").code == 0
    assert_allclose(np.load("x.npy"), TRUTH, atol=1e-3)


@pytest.mark.parametrize("executor", ["threads", "processes", "dask"])
def test_an_executor_evaluates_the_function(solve, monkeypatch, executor):
    monkeypatch.setenv("DRIVER", str(os.getpid()))
    ended = solve("elsewhere", "solver=capture", f"executor={executor}", "executor.workers=1")
    assert ended.code == 0, ended.err
    assert_allclose(np.load("x.npy"), TRUTH, atol=1e-3)


def test_an_exception_leaves_the_best_x_and_a_traceback(solve, shell):
    ended = solve("fragile", "solver=rd")
    (run,) = shell.runs()
    assert (ended.code, run.info.status) == (1, "FAILED")
    assert "in fragile" in ended.err
    assert "licence server" in run.data.tags["error"]
    assert "in fragile" in shell.artifact(run, "traceback.txt").read_text()
    assert has_made_progress()


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupted_run_is_saved_marked_and_resumed(solve, shell, monkeypatch, name):
    monkeypatch.setenv("SIGNAL", name)
    command = ["solver=rd", "stop.maxiter=400"]
    assert solve("fragile", *command, "checkpoint=state.npz").code == 130
    assert has_made_progress()
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL

    assert solve("fragile", *command, "checkpoint=state.npz").code == 0
    resumed = np.load("x.npy")
    solve("forward", *command)
    assert_allclose(resumed, np.load("x.npy"), rtol=1e-9, atol=1e-9)
    first = shell.runs()[0]
    assert (first.info.status, first.data.tags["status"]) == ("KILLED", "interrupted")


def test_a_dead_server_costs_only_the_record(solve, monkeypatch):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{unheard.getsockname()[1]}")
        ended = solve("forward")
    assert (ended.code, ended.err.count("tracking failed")) == (0, 1)
    (kept,) = Path("runs").rglob("solution.npy")
    assert str(kept) in ended.out
    assert_allclose(np.load(kept), TRUTH, atol=1e-3)
    assert_allclose(np.load("x.npy"), TRUTH, atol=1e-3)


def test_an_unwritable_runs_folder_costs_only_the_record(solve, shell):
    ended = solve("forward", "runs_dir=model.py/runs")
    assert (ended.code, ended.err.count("tracking failed")) == (0, 1)
    assert_allclose(np.load("x.npy"), TRUTH, atol=1e-3)
    assert "runs_dir cannot be written" in shell("runs_dir=model.py/runs").err


def test_the_forecast_of_a_long_pass_is_shown_once(solve):
    np.save("b.npy", np.ones(100_000))
    ended = solve("slow", "problem.x_shape=100000", "solver=probe", "stop.max_evals=150")
    assert (
        len(re.findall("^adjfree: .*pass", ended.err, re.MULTILINE)) == ended.err.count("\n") == 1
    )
