"""Nonlinear problems on the command line."""

from pathlib import Path

import numpy as np
import pytest

MODEL = """
import numpy as np

TIMES = np.linspace(0, 5, 20)

def decay(x):
    return x[0] * np.exp(-x[1] * TIMES)

def slope(x, v):
    return (v[0] - x[0] * v[1] * TIMES) * np.exp(-x[1] * TIMES)
"""
FIT = "problem=nonlinear", "problem.function=model.py:decay", "problem.rhs=b.csv"


@pytest.fixture(autouse=True)
def files(shell):
    Path("model.py").write_text(MODEL)
    np.savetxt("b.csv", 3 * np.exp(-0.7 * np.linspace(0, 5, 20)))
    np.save("start.npy", [1.0, 0.0])


@pytest.mark.parametrize(
    "more",
    [
        ["problem.x0=[1,0]", "bounds=[0,null]", "checkpoint=fit.journal"],
        ["problem.x0=start.npy", "problem.jvp=model.py:slope", "problem.x_scale=[1,0.5]"],
        ["problem.x0=1", "problem.x_shape=2", "executor=threads"],
    ],
)
def test_a_function_from_a_file_is_fitted_and_logged(shell, more):
    ended = shell(*FIT, *more, "output=x.npy")
    (run,) = shell.runs()
    assert ended.code == 0, ended.err
    assert np.load("x.npy") == pytest.approx([3, 0.7])
    assert run.data.tags["converged"] == "true"
    assert run.data.metrics["relative_residual"] < 1e-12


def test_the_built_in_problem_can_be_swept(shell):
    sweep = "problem=conductivity", "problem.size=16", "problem.wells=100", "sweep=wells"
    assert shell("-m", *sweep, "problem.noise=0.01,0.05").code == 0
    runs = shell.runs("wells")
    assert [run.data.tags["status"] for run in runs] == ["discrepancy"] * 2
    precise, noisy = (run.data.metrics["relative_error"] for run in runs)
    assert precise < noisy < 0.7


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ([], "needs problem.x0"),
        (["problem.x0=[1,0]", "solver=rd"], "drop solver="),
        (["problem.x0=[1,0]", "model=a.model"], "drop model="),
        (["problem.x0=[1,0]", "problem.x_shape=3"], "x_shape is (3,)"),
    ],
)
def test_what_cannot_apply_is_refused(shell, more, cause):
    ended = shell(*FIT, *more)
    assert ended.code != 0
    assert cause in ended.err
