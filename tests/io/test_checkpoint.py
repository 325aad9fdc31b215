"""A run that is stopped in any way resumes to the same x."""

import json
import multiprocessing
import os
import signal
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adjfree import InputError, Interrupted, OperatorError, solve
from adjfree.checkpoint import autosave
from tests.helpers import solve_calling, with_spectrum

MATRIX = with_spectrum(np.geomspace(1, 0.05, 60), 90, 60)
B = np.random.default_rng(2).standard_normal(90)
STORED = Path(__file__).with_name("checkpoints")
SMALL = 30 * 150 * 8
RUNS = {
    "rd": ("rd", {"maxiter": 500}),
    "rd, weighted": ("rd", {"maxiter": 500, "sampler": "weighted"}),
    "rd, to the end": ("rd", {"gtol": 2e-2}),
    "sgdas": ("sgdas", {"maxiter": 300}),
    "landweber": ("landweber", {"maxiter": 100}),
    "guided": ("guided", {}),
    "capture": ("capture", {}),
    "probe": ("probe", {"memory": SMALL}),
    "probe, noise": ("probe", {"memory": SMALL, "noise_level": 6.0}),
    "auto, every stage": ("auto", {"memory": SMALL, "guide": np.eye(60, 90).__matmul__}),
}


def run(name, function=MATRIX.__matmul__, **options):
    solver, settings = RUNS[name]
    return solve_calling(function, MATRIX, B, solver, **{**settings, **options})


def stopping_at(call, stop):
    calls = iter(range(1, 10**9))

    def function(x):
        if next(calls) == call:
            stop()
        return MATRIX @ x

    return function


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_at_any_moment_loses_nothing(name, number, tmp_path):
    expected, path = run(name), tmp_path / "run.ckpt"
    for call in np.linspace(5 + number % 2, expected.evaluations - 1, 6).astype(int):
        with pytest.raises(Interrupted) as caught:
            run(name, stopping_at(call, lambda: signal.raise_signal(number)), checkpoint=path)
        assert caught.value.result.status == "interrupted"
        calls = []
        result = run(name, lambda x: calls.append(x) or MATRIX @ x, checkpoint=path)  # noqa: B023
        assert (result.status, result.iterations) == (expected.status, expected.iterations)
        assert_allclose(result.x, expected.x, atol=1e-12)
        assert len(calls) <= expected.evaluations - call + 70  # only one batch is repeated
        path.unlink()


@pytest.mark.parametrize("name", [name for name in RUNS if name.split(",")[0] != "auto"])
def test_a_larger_budget_continues(name, tmp_path):
    step = {"sgdas": "paper", "landweber": "paper"}.get(name)  # an estimate depends on the budget
    first = run(name, step=step, checkpoint=tmp_path / "c", max_evals=45)
    assert first.status == "max_evaluations"
    assert_allclose(
        run(name, step=step, checkpoint=tmp_path / "c").x, run(name, step=step).x, atol=1e-7
    )


def test_a_failure_of_the_operator_is_saved_too(tmp_path):
    with pytest.raises(OperatorError):
        run("rd", stopping_at(300, lambda: 1 / 0), checkpoint=tmp_path / "c")
    result = run("rd", checkpoint=tmp_path / "c")
    assert "Resumed from the checkpoint at iteration 2" in result.message
    assert_allclose(result.x, run("rd").x, atol=1e-12)


@pytest.mark.parametrize("solver", ["tfqmr", "cgs"])
def test_wrapped_methods_restart_and_say_so(solver, tmp_path):
    matrix = np.eye(60) + 0.9 * MATRIX[:60]
    solve(matrix, B[:60], solver=solver, checkpoint=tmp_path / "c", maxiter=2)
    result = solve(matrix, B[:60], solver=solver, checkpoint=tmp_path / "c")
    assert result.converged
    assert "restarted" in result.message


@pytest.mark.parametrize("path", sorted(STORED.glob("*.npz")), ids=lambda path: path.name)
def test_a_checkpoint_of_a_release_resumes(path, tmp_path):
    """Each was stopped at `max_evals=stop_at`, in the middle of its work."""
    _, solver, stop_at = path.stem.split("-")
    matrix = np.fromfunction(lambda i, j: (3 * i + j * j) % 7 - 3 + 9 * (i == j), (30, 20))
    b = np.arange(30.0)
    (tmp_path / "c").write_bytes(path.read_bytes())
    memory = 20 * 50 * 8 if solver == "probe" else None
    result = solve_calling(
        matrix.__matmul__, matrix, b, solver, memory=memory, checkpoint=tmp_path / "c"
    )
    assert "Resumed" in result.message
    assert result.evaluations > int(stop_at)
    assert_allclose(result.x, np.linalg.lstsq(matrix, b)[0], atol=1e-3)


def run_slowly(name, path, started):
    autosave._SHORTEST = autosave._WORK_PER_SAVE = 0  # so that many kills hit a save

    def function(x):
        started.set()
        time.sleep(0.002)
        return MATRIX @ x

    run(name, function, checkpoint=path)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["rd", "auto, every stage"])
def test_sigkill_at_twenty_random_moments(name, tmp_path):
    expected, context, resumed = run(name), multiprocessing.get_context("fork"), set()
    for index, delay in enumerate(np.random.default_rng(0).uniform(0, 0.5, 10)):
        path, started = tmp_path / f"{index}.ckpt", context.Event()
        child = context.Process(target=run_slowly, args=(name, path, started))
        child.start()
        assert started.wait(60)
        time.sleep(delay)
        os.kill(child.pid, signal.SIGKILL)
        child.join()
        result = run(name, checkpoint=path)
        assert_allclose(result.x, expected.x, atol=1e-12)
        resumed.add(result.message)
    assert len(resumed) > 1
    assert not list(tmp_path.glob(".*.partial"))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"b": 2 * B}, "in b"),
        ({"A": MATRIX[::-1].__matmul__}, "in A"),
        ({"solver": "probe"}, "in solver"),
        ({"sampler": "coordinate"}, "in sampler"),
        ({"x0": np.ones(60)}, "in x0"),
        ({"rng": 1}, "in rng"),
        ({"damp": 1}, "damp"),
    ],
)
def test_the_checkpoint_of_another_problem_is_refused_and_kept(change, named, tmp_path):
    path = tmp_path / "c"
    call = {"A": MATRIX.__matmul__, "b": B, "x_shape": 60, "solver": "rd", "rng": 0, "maxiter": 9}
    solve(**call, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"another problem.*{named}"):
        solve(**{**call, **change}, checkpoint=path)
    assert path.read_bytes() == before


def test_a_damaged_checkpoint_is_refused_and_kept_or_does_no_harm(tmp_path):
    path = tmp_path / "c"
    expected = run("rd", checkpoint=path, maxiter=20)
    whole, refused = path.read_bytes(), 0
    flips = [
        whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in range(0, len(whole), 23)
    ]
    for damaged in [b"", b"notes", whole[:-30], whole[: len(whole) // 2], *flips]:
        path.write_bytes(damaged)
        try:
            result = run("rd", checkpoint=path, maxiter=20)
        except InputError:
            refused += 1
            assert path.read_bytes() == damaged
        else:  # such as a time stamp of the archive
            assert np.array_equal(result.x, expected.x)
    assert refused > 0.8 * len(flips)


def test_a_later_format_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "c", "w") as archive:
        archive.writestr(
            "checkpoint.json", json.dumps({"format": "adjfree checkpoint", "version": 99})
        )
    with pytest.raises(InputError, match="format version 99"):
        run("rd", checkpoint=tmp_path / "c")


def test_a_path_that_cannot_be_written_is_refused_before_the_run(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        run("rd", checkpoint=tmp_path / "file" / "c")
