"""A checkpoint keeps every evaluation, and executors share them out."""

import json
import multiprocessing
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from adjfree import InputError, ParallelOperator, solve_nonlinear
from benchmarks.parallel import ON_LOOPBACK
from benchmarks.simulators import broyden_tridiagonal
from tests.nonlinear.decay import DATA, START, Watched, decay, excess

STORED = Path(__file__).parent / "checkpoints"
KILLED = """
import os, sys
from adjfree import solve_nonlinear
from tests.nonlinear.decay import DATA, START, Watched, decay

f = Watched(lambda x: os._exit(9) if len(f.points) > 20 else decay(x))
solve_nonlinear(f, DATA, START, checkpoint=sys.argv[1])
"""


def test_a_killed_run_repeats_two_evaluations(tmp_path):
    path = tmp_path / "fit"
    root = Path(__file__).parents[2]
    assert subprocess.run([sys.executable, "-c", KILLED, path], cwd=root).returncode == 9
    f = Watched(decay)
    result = solve_nonlinear(f, DATA, START, checkpoint=path)
    assert result.converged
    assert len(f.points) == result.evaluations - 20 + 2


@pytest.mark.parametrize("budgets", [[8, 30, 31], [45]])
def test_a_resumed_run_is_the_uninterrupted_one(tmp_path, budgets):
    problem = broyden_tridiagonal(500)
    f = Watched(problem.f)
    whole = solve_nonlinear(problem.f, problem.b, problem.x0, rng=0)
    for budget in [*budgets, None, None]:
        options = {"max_evals": budget, "checkpoint": tmp_path / "fit", "rng": 0}
        result = solve_nonlinear(f, problem.b, problem.x0, **options)
    assert np.array_equal(result.x, whole.x)
    assert result.evaluations == whole.evaluations
    assert len(f.points) <= whole.evaluations + 3 * (len(budgets) + 1)


def test_failures_are_not_paid_for_again(tmp_path):
    f = Watched(lambda x: decay(x) if 0 <= x[1] <= 1000 else 1 / 0)
    first = solve_nonlinear(f, DATA, [3e5, 990, 0], checkpoint=tmp_path / "fit")
    again = solve_nonlinear(f, DATA, [3e5, 990, 0], checkpoint=tmp_path / "fit")
    assert "failed" in first.message
    assert again.message == first.message
    assert len(f.points) == first.evaluations + 2


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"b": 2 * DATA}, "b"),
        ({"x0": 2 * START}, "x0"),
        ({"bounds": (0, None)}, "bounds"),
        ({"f": lambda x: decay(x) + 0.1 * x[2]}, "f"),  # the same at x0
    ],
)
def test_the_checkpoint_of_another_problem_is_refused_and_kept(tmp_path, change, name):
    arguments = {"f": decay, "b": DATA, "x0": START, "checkpoint": tmp_path / "fit"}
    solve_nonlinear(**arguments, maxiter=2)
    saved = (tmp_path / "fit").read_bytes()
    with pytest.raises(InputError, match=rf"differs in {name}\."):
        solve_nonlinear(**arguments | change)
    assert (tmp_path / "fit").read_bytes() == saved


def test_a_torn_record_is_evaluated_again_and_a_later_version_is_refused(tmp_path):
    path = tmp_path / "fit"
    first = solve_nonlinear(decay, DATA, START, checkpoint=path)
    header, _, records = path.read_bytes().partition(b"\n")
    path.write_bytes(header + b"\n" + records[:-100])
    assert np.array_equal(solve_nonlinear(decay, DATA, START, checkpoint=path).x, first.x)
    path.write_bytes(json.dumps(json.loads(header) | {"version": 2}).encode() + b"\n")
    with pytest.raises(InputError, match="version 2"):
        solve_nonlinear(decay, DATA, START, checkpoint=path)


def test_a_stored_checkpoint_of_version_1_spares_evaluations(tmp_path):
    """The map and its first Jacobian use only arithmetic that rounds alike on all machines."""
    shutil.copy(STORED / "v1-cubic.journal", path := tmp_path / "fit")
    f = Watched(lambda x: x * x * x + x[::-1])
    result = solve_nonlinear(f, [11.0, 29.0], [1.0, 2.0], checkpoint=path)
    assert result.x == pytest.approx([2, 3])
    assert len(f.points) < result.evaluations


def fragile(x):
    """It fails for some of the first differences too."""
    if not 300 <= x[1] <= 1000:
        raise RuntimeError("out of range")
    return decay(x)


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        distributed = pytest.importorskip("distributed")
        options = {
            "n_workers": 1,
            "threads_per_worker": 2,
            "processes": False,
            "protocol": "tcp://",
        }
        with (
            distributed.LocalCluster(**options, **ON_LOOPBACK) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield client
        return
    context = multiprocessing.get_context("spawn")
    is_threads = request.param == "threads"
    with ThreadPoolExecutor(2) if is_threads else ProcessPoolExecutor(1, context) as pool:
        yield pool


def test_an_executor_survives_failures_and_takes_a_dict(executor, tmp_path):
    f = ParallelOperator(lambda x: fragile([x["height"], *x["rest"]]), 3, executor)
    start = {"height": START[0], "rest": START[1:]}
    result = solve_nonlinear(f, DATA, start, rng=0, checkpoint=tmp_path / "fit")
    assert result.converged
    assert excess([result.x["height"], *result.x["rest"]]) < 1e-9
    assert "failed" in result.message


def test_workers_do_not_change_a_learned_jacobian():
    problem = broyden_tridiagonal(500)
    serial = solve_nonlinear(problem.f, problem.b, problem.x0, rng=0)
    with ThreadPoolExecutor(2) as pool:
        shared = solve_nonlinear(
            ParallelOperator(problem.f, 500, pool), problem.b, problem.x0, rng=0
        )
    assert shared.converged
    assert shared.x == pytest.approx(serial.x, abs=1e-12)
    assert shared.evaluations <= serial.evaluations + 20
