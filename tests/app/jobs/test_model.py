"""`model=` and the group `structure`."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adjfree

MODEL = """
import numpy as np

def forward(x):
    return 3 * x + np.linspace(0, 1, len(x)) * np.r_[x[1:], 0]

def transpose(y):
    return 3 * y + np.r_[0, (np.linspace(0, 1, len(y)) * y)[:-1]]

def other(x):
    return 2 * x[::-1]
"""
TRUTH = np.random.default_rng(0).standard_normal(500)
B = 3 * TRUTH + np.linspace(0, 1, 500) * np.r_[TRUTH[1:], 0]


@pytest.fixture
def solve(shell):
    problem = shell.function_problem(MODEL, B, 500)
    return lambda name, *more: shell(*problem(name), "output=x.npy", *more)


def test_a_model_is_written_then_read_and_never_replaced(solve, shell):
    ended = solve("forward", "structure=local", "model=my model.npz")
    assert re.search(r"model +local structure, exact \(error .*; written to my model", ended.out)
    assert_allclose(adjfree.Model.load("my model.npz") @ TRUTH, B, atol=1e-12)
    written = Path("my model.npz").read_bytes()

    assert "; read from my model.npz" in solve("forward", "model=my model.npz").out
    assert_allclose(np.load("x.npy"), TRUTH, atol=1e-4)
    learned, read = (run.data for run in shell.runs())
    assert learned.tags["structure"] == read.tags["structure"] == "local"
    assert learned.metrics["model_error"] < 1e-14
    assert read.metrics["evaluations"] < learned.metrics["evaluations"]

    ended = solve("other", "model=my model.npz")
    assert "read from" not in ended.out
    assert_allclose(np.load("x.npy"), B[::-1] / 2, atol=1e-4)
    assert Path("my model.npz").read_bytes() == written


def test_a_file_that_is_no_model_is_named_and_kept(solve):
    ended = solve("forward", "model=model.py")
    assert (ended.code, "model.py" in ended.err) == (1, True)
    assert Path("model.py").read_text() == MODEL


def test_with_an_adjoint_nothing_is_learned_and_no_model_is_written(solve):
    ended = solve("forward", "problem.adjoint=model.py:transpose", "model=m.npz")
    assert (ended.code, "model=m.npz was not written" in ended.err) == (0, True)
    assert_allclose(np.load("x.npy"), TRUTH, atol=1e-4)
    assert not Path("m.npz").exists()
