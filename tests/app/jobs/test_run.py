import os
import sys

import numpy as np
import pytest
import scipy.io
import yaml
from matplotlib.image import imread
from numpy.testing import assert_allclose

from adjfree.problems.invint import InverseIntegration


def test_the_main_job_in_an_empty_folder(bare_shell, tmp_path_factory):
    home = str(tmp_path_factory.mktemp("home"))
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "TMPDIR"], home)
    ended = bare_shell.spawn("solver=rd", "sampler=normal", "problem=invint", **places)
    assert (ended.code, ended.err) == (0, "")
    assert "converged (discrepancy)" in ended.out
    assert [path.name for path in bare_shell.folder.iterdir()] == ["runs"]
    assert [path for path in (bare_shell.folder / home).rglob("*") if path.is_file()] == []

    (run,) = bare_shell.runs()
    expected = {"solver": "rd", "sampler": "normal", "problem": "invint", "problem.d": "100"}
    assert expected.items() <= run.data.params.items()
    assert (run.info.status, run.data.tags["status"]) == ("FINISHED", "discrepancy")

    instance, metrics = InverseIntegration().build(), run.data.metrics
    x = np.load(bare_shell.artifact(run, "solution.npy"))
    residual = np.linalg.norm(np.cumsum(x) - instance.b) / np.linalg.norm(instance.b)
    error = np.linalg.norm(x - instance.truth) / np.linalg.norm(instance.truth)
    assert metrics["relative_residual"] == pytest.approx(residual)
    assert metrics["relative_error"] == pytest.approx(error)
    assert 0.04 < error < 0.07
    assert 16_000 < metrics["iterations"] < metrics["evaluations"] < 24_000

    curve = bare_shell.client().get_metric_history(run.info.run_id, "relative_error")
    history = np.genfromtxt(bare_shell.artifact(run, "history.csv"), delimiter=",", names=True)
    errors = dict(zip(history["iteration"], history["relative_error"], strict=True))
    assert len(curve) > 50
    assert all(errors[point.step] == point.value for point in curve)
    assert errors[metrics["best_iteration"]] == metrics["best_error"] == min(errors.values())
    config = yaml.safe_load(bare_shell.artifact(run, "config.yaml").read_text())
    assert config["solver"] == {"_name_": "rd"}
    assert imread(bare_shell.artifact(run, "convergence.png")).std() > 0


def test_not_converging_is_said_and_is_no_failure(shell):
    ended = shell("solver=rd", "stop.maxiter=1e1")
    assert ended.code == 0
    assert "not converged (max_iterations)" in ended.out
    assert shell.runs()[0].data.metrics["iterations"] == 10


def test_a_criterion_replaces_the_tolerances(shell):
    shell("solver=rd", "problem.d=10", "stop=discrepancy", "stop.factor=20", "stop.maxiter=9999")
    (run,) = shell.runs()
    assert 10 < run.data.metrics["relative_residual"] / run.data.metrics["relative_noise"] <= 20
    assert "knows no noise level" in shell("problem=random", "stop=discrepancy").err


def test_files_with_awkward_names_and_damping(shell):
    rng = np.random.default_rng(0)
    matrix, b = rng.standard_normal((8, 5)), rng.standard_normal(8)
    scipy.io.mmwrite("Ä (1), k=2.mtx", matrix)
    np.savetxt("b's [1].csv", b)
    files = ["problem.matrix=Ä (1), k=2.mtx", "problem.rhs=b's [1].csv", "output=1e3.csv"]
    ended = shell("problem=file", *files, "damp=0.5", "memory=1MB", "black_box=true")
    assert "b from b's [1].csv" in ended.out
    expected = np.linalg.solve(matrix.T @ matrix + 0.25 * np.eye(5), matrix.T @ b)
    assert_allclose(np.loadtxt("1e3.csv"), expected, atol=1e-5)


def test_a_failure_is_recorded_with_its_cause(shell):
    ended = shell("solver=landweber", "black_box=true")
    (run,) = shell.runs()
    assert (ended.code, run.info.status, run.data.tags["status"]) == (1, "FAILED", "failed")
    assert ended.err == f"adjfree: {run.data.tags['error']}\n"
    assert "adjoint" in ended.err


@pytest.mark.parametrize("problem", ["deblur", "ct"])
def test_imaging_problems_log_a_picture(shell, problem):
    assert "converged (discrepancy)" in shell(f"problem={problem}", "problem.size=32").out
    (run,) = shell.runs()
    height, width, _ = imread(shell.artifact(run, "reconstruction.png")).shape
    assert width > 2.5 * height
    assert np.load(shell.artifact(run, "solution.npy")).shape == (32, 32)


def test_the_theory_adds_a_line_or_says_why_not(shell):
    command = ["problem=random", "stop.maxiter=500", "theory=true"]
    assert shell("solver=rd", *command).err == ""
    assert "no predicted rate" in shell("solver=cgs", *command).err
    pictures = [imread(shell.artifact(run, "convergence.png")) for run in shell.runs()]
    third_colour = np.array([0x2C, 0xA0, 0x2C, 0xFF]) / 255
    found = [np.isclose(picture, third_colour, atol=0.02).all(axis=2).any() for picture in pictures]
    assert found == [True, False]


def test_morozovs_iterate_is_where_a_stopped_run_ends(shell):
    command = ["solver=rd", "problem.d=10", "problem.noise=0.05", "stop.maxiter=3000"]
    shell(*command)
    shell(*command, "stop.noise_level=null", "semiconvergence=true")
    stopped, long = (run.data.metrics for run in shell.runs())
    assert long["morozov_iteration"] == stopped["iterations"] < long["iterations"]
    assert long["best_error"] <= long["morozov_error"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_that_is_no_utf_8_is_recorded(shell):
    np.save(name := os.fsdecode(b"\xe9.npy"), np.eye(2))
    assert shell("problem=file", f"problem.matrix={name}").err == ""
    assert shell.runs()[0].data.params["problem.matrix"] == "\\udce9.npy"


def test_tolerances_that_were_not_set_follow_single_precision(shell):
    rng = np.random.default_rng(0)
    matrix = np.vander(np.linspace(0, 1, 40), 5).astype("f4")
    np.save("A.npy", matrix)
    np.save("b.npy", matrix @ np.ones(5, "f4") + 1e-4 * rng.standard_normal(40, "f4"))
    problem = "problem=file", "problem.matrix=A.npy", "problem.rhs=b.npy", "black_box=true"
    for more in ([], ["stop=stationarity"], ["stop.gtol=1e-6"]):
        shell(*problem, *more)
    assert [run.data.tags["converged"] for run in shell.runs()] == ["true", "true", "false"]


def test_an_image_as_output_is_called_lossy(shell):
    ended = shell("problem=deblur", "problem.size=16", "output=x.png", "png_bits=8")
    assert "x.png is lossy" in ended.out
    x = np.load(shell.artifact(shell.runs()[0], "solution.npy"))
    assert_allclose(imread("x.png"), (255 * x.clip(0, 1)).round() / 255, atol=1e-6)
