"""Weights, bounds and penalties on the command line, against dense solves."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import least_squares, lsq_linear

RNG = np.random.default_rng(0)
A, B, W = RNG.standard_normal((12, 5)), RNG.standard_normal(12), RNG.uniform(0.5, 2, 12)
W[3] = 0


@pytest.fixture
def solve(shell):
    np.save("A.npy", A)
    np.savetxt("b.csv", B)
    Path("model.py").write_text("import numpy as np\nA = np.load('A.npy')\nforward = A.dot")
    function = "problem=function", "problem.function=model.py:forward", "problem.x_shape=5"
    return lambda *more: shell(*function, "problem.rhs=b.csv", "output=x.npy", *more)


def test_weights_and_a_matrix_from_files_with_a_gap_in_b(solve, shell):
    L = np.diff(np.eye(5), 2, axis=0)
    scipy.io.mmwrite("L (2).mtx", sparse.coo_array(L))
    np.savetxt("w, final.csv", W)
    np.savetxt("b.csv", np.where(W > 0, B, np.nan))
    ended = solve("weights=w, final.csv", "penalty=file", "penalty.matrix=L (2).mtx", "strength=4")
    assert re.search(r"^penalty +L from L \(2\).mtx, strength 4$", ended.out, re.MULTILINE)
    x = np.linalg.lstsq(np.vstack([W[:, None] * A, 2 * L]), np.r_[W * B, 0, 0, 0])[0]
    assert_allclose(np.load("x.npy"), x, atol=1e-6)
    metrics = shell.runs()[0].data.metrics
    residual = np.linalg.norm(W * (A @ x - B)) / np.linalg.norm(W * B)
    assert (metrics["relative_residual"], metrics["strength"]) == (pytest.approx(residual), 4)


def test_a_gap_is_left_out_only_if_the_user_says_so(solve):
    np.savetxt("b.csv", np.where(W > 0, B, np.nan))
    np.save("ones.npy", np.ones(12))
    assert "where its weight is not 0" in solve("weights=ones.npy").err
    assert solve("problem.missing=true").code == 0
    assert_allclose(np.load("x.npy"), np.linalg.lstsq(A[W > 0], B[W > 0])[0], atol=1e-6)


def test_bounds_are_numbers_or_files(solve):
    high = np.array([0.05, np.inf, 0.05, 0.05, np.inf])
    np.savetxt("high é.csv", high)
    assert "converged (stationary)" in solve("bounds=[-0.1,high é.csv]").out
    assert_allclose(np.load("x.npy"), lsq_linear(A, B, (-0.1, high), "bvls").x, atol=1e-5)


def test_a_chosen_strength_is_shown_and_logged_with_its_curve(shell):
    ended = shell("penalty=smooth", "problem.d=40", "problem.noise=0.05")
    (run,) = shell.runs()
    metrics = run.data.metrics
    assert re.search(rf"penalty +smooth, strength {metrics['strength']:.3g} \(chosen\)", ended.out)
    assert metrics["relative_residual"] == pytest.approx(metrics["relative_noise"], rel=0.02)
    curve = np.genfromtxt(shell.artifact(run, "strength.csv"), delimiter=",", names=True)
    assert curve["strengths"].min() <= metrics["strength"] <= curve["strengths"].max()
    logged = shell.client().get_metric_history(run.info.run_id, "strength_curve.strengths")
    assert sorted(point.value for point in logged) == sorted(curve["strengths"])
    assert imread(shell.artifact(run, "strength.png")).std() > 0


def test_a_sweep_sets_a_given_strength_beside_no_penalty(shell):
    ended = shell("-m", "penalty=none,ridge", "strength=0.25", "problem.d=5")
    assert ended.code == 0
    assert re.search(r"strength used.*\n.* none .* - .*\n.* ridge .* 2.50e-01 ", ended.out)


def test_uniform_weights_do_not_move_the_stop_at_the_problems_own_noise(shell):
    np.save("w.npy", np.full(10, 1000.0))
    for weights in ("null", "w.npy"):
        shell("solver=rd", "problem.d=10", "problem.noise=0.05", f"weights={weights}")
    plain, weighted = (run.data.metrics for run in shell.runs())
    assert weighted["iterations"] == plain["iterations"]
    assert weighted["relative_noise"] == pytest.approx(plain["relative_noise"])


def test_a_robust_loss_and_its_scale_are_logged(solve, shell):
    b = A @ np.arange(5) + 0.01 * B + 40 * np.eye(12)[4]
    np.savetxt("b.csv", b)
    solve("loss=huber", "f_scale=0.02")
    best = least_squares(lambda x: A @ x - b, np.arange(5.0), loss="huber", f_scale=0.02)
    assert_allclose(np.load("x.npy"), best.x, atol=1e-3)
    assert shell.runs()[0].data.metrics["f_scale"] == 0.02


def test_counts_with_a_background_from_a_file(solve):
    np.save("A.npy", np.abs(A))
    np.savetxt("b.csv", np.abs(A) @ np.arange(5) + W)
    np.savetxt("dark.csv", W)
    solve("loss=poisson", "background=dark.csv")
    assert_allclose(np.load("x.npy"), np.arange(5), atol=1e-3)
