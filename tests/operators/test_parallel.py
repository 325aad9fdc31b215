"""Real pools and a real local Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adjfree import InputError, Interrupted, OperatorError, ParallelOperator, solve
from benchmarks.parallel import local_client

B = np.cumsum(np.random.default_rng(1).standard_normal((6, 10)), axis=1)


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes", "client"])
def executor(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(
    ("solver", "batched"), [("rd", False), ("probe", False), ("capture", True)]
)
def test_the_result_is_the_serial_one(executor, solver, batched):
    def function(x):
        assert x.ndim == 2 + batched
        return np.cumsum(x, axis=-1)

    options = {"solver": solver, "maxiter": 150, "rng": 0}
    serial = solve(lambda x: np.cumsum(x, axis=-1), B, (6, 10), **options)
    spread = solve(ParallelOperator(function, (6, 10), executor, batched), B, **options)
    assert spread.iterations == serial.iterations
    assert_allclose(spread.x, serial.x, atol=1e-10)


def test_a_workers_exception_arrives_with_its_traceback(executor):
    def deep_inside_the_model(x):
        raise ZeroDivisionError("no mesh")

    with pytest.raises(OperatorError, match=r"ZeroDivisionError.*no mesh") as caught:
        solve(ParallelOperator(deep_inside_the_model, 60, executor), B)
    assert "in deep_inside_the_model" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("name", ["processes", "client"])
def test_the_function_is_unpacked_once_in_each_worker(request, name, tmp_path):
    class Model:
        def __init__(self, log):
            self.log = log

        def __setstate__(self, state):
            with state["log"].open("a") as stream:
                print(os.getpid(), file=stream)

        def __call__(self, x):
            return np.cumsum(x)

    operator = ParallelOperator(Model(tmp_path / "log"), 60, request.getfixturevalue(name))
    assert solve(operator, B.ravel(), solver="rd", maxiter=200).iterations == 200
    workers = (tmp_path / "log").read_text().split()
    assert 1 <= len(workers) == len(set(workers))


def test_a_killed_dask_worker_costs_only_time(client):
    victims = list(client.run(os.getpid).values())

    def kill(state):
        if state.iteration == 40:
            os.kill(victims.pop(), signal.SIGKILL)

    options = {"solver": "rd", "maxiter": 200, "rng": 0}
    result = solve(ParallelOperator(np.cumsum, 60, client), B.ravel(), callback=kill, **options)
    assert len(victims) == 1
    assert_allclose(result.x, solve(np.cumsum, B.ravel(), 60, **options).x, atol=1e-10)


def test_what_cannot_be_used_is_named(processes):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to other processes"):
        ParallelOperator(lambda x: lock and x, 3, processes)
    with pytest.raises(InputError, match="executor must be"):
        ParallelOperator(np.cumsum, 3, 4)


@pytest.mark.parametrize("name", ["threads", "processes"])
def test_after_ctrl_c_no_queued_evaluation_begins(request, name, tmp_path):
    pool, driver = request.getfixturevalue(name), os.getpid()

    def slow(x):
        if np.count_nonzero(x) == 1:
            (tmp_path / str(x.argmax())).touch()
            if x[0]:
                os.kill(driver, signal.SIGINT)
        time.sleep(0.3)
        return np.cumsum(x)

    with pytest.raises(Interrupted):
        solve(ParallelOperator(slow, 60, pool), B.ravel(), solver="capture")
    list(pool.map(time.sleep, [1.2] * 2))  # behind whatever is still queued
    # A task holds a second's worth, at most four of these.
    assert 1 <= len(list(tmp_path.iterdir())) <= 4 * pool._max_workers


def test_the_time_ends_a_batch_and_only_what_began_is_counted():
    calls = []

    def slow(x):
        calls.append(x)
        time.sleep(0.2)
        return np.cumsum(x)

    with ThreadPoolExecutor(2) as pool:
        operator = ParallelOperator(slow, 60, pool)
        result = solve(operator, B.ravel(), solver="capture", max_seconds=1)
    assert result.status == "max_seconds"
    assert result.evaluations == len(calls) < 30


def test_a_task_that_overruns_hands_back_the_rest():
    events = []

    def slowing(x):
        events.append(int(x[0]))
        time.sleep(2.1 * (x[0] == 1))
        return 2 * x

    class Watched(ThreadPoolExecutor):
        def submit(self, *arguments):
            events.append("task")
            return super().submit(*arguments)

    with Watched(1) as pool:
        operator, rows = ParallelOperator(slowing, 1, pool), np.arange(4.0)[:, None]
        operator.apply(rows[0])  # it is quick, so the next task gets all four
        events.clear()
        assert_allclose(operator.apply_many(rows), 2 * rows)
    assert events == ["task", 0, 1, "task", 2, "task", 3]
