"""A Dask scheduler that is not ours: shared, empty at first, or without adjfree."""

import _thread
import gc
import logging
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from adjfree import OperatorError, ParallelOperator, solve
from benchmarks.parallel import ON_LOOPBACK

B = np.arange(1.0, 41)
X = np.ones(40)


@pytest.fixture
def cluster():
    """Without workers. Those that a test adds are threads, which start quickly."""
    options = {"n_workers": 0, "processes": False, "protocol": "tcp://", **ON_LOOPBACK}
    with LocalCluster(threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def once_waiting():
    """Runs an action when the solve says that it is waiting for workers."""
    logger, handler = logging.getLogger("adjfree"), logging.Handler()

    def arrange(action):
        handler.emit = lambda record: threading.Thread(target=action).start()
        logger.addHandler(handler)

    yield arrange
    logger.removeHandler(handler)


def held(cluster):
    scheduler, workers = cluster.scheduler, list(cluster.workers.values())
    plugins = [*scheduler.worker_plugins, *scheduler.plugins]
    plugins += [name for worker in workers for name in list(worker.plugins)]
    data = [key for worker in workers for key in list(worker.data)]
    return sorted(map(str, [*plugins, *data, *list(scheduler.tasks)]))


def assert_comes_to_hold(cluster, expected):
    for _ in range(60):
        gc.collect()  # a traceback may still hold the operator
        if held(cluster) == expected:
            return
        time.sleep(0.3)
    assert held(cluster) == expected


def test_nothing_is_left_by_an_operator_that_is_dropped(cluster, client):
    cluster.scale(2)
    client.wait_for_workers(2)
    before = held(cluster)
    operator = ParallelOperator(np.cumsum, 40, client)
    assert solve(operator, B).converged
    assert held(cluster) != before
    del operator
    assert_comes_to_hold(cluster, before)


def test_nothing_is_left_by_a_script_that_is_killed(cluster, client):
    cluster.scale(1)
    client.wait_for_workers(1)
    before = held(cluster)
    script = f"""
import signal, numpy, adjfree, distributed
client = distributed.Client({cluster.scheduler_address!r})
operator = adjfree.ParallelOperator(numpy.cumsum, 40, client)
adjfree.solve(operator, range(40), callback=lambda now: signal.raise_signal(signal.SIGKILL))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert_comes_to_hold(cluster, before)


def test_workers_need_no_adjfree_and_survive_a_module_that_they_lack():
    def forget():
        for name in [name for name in sys.modules if name.startswith("adjfree")]:
            del sys.modules[name]
        sys.modules["adjfree"] = None

    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **ON_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(forget)
        workers = client.nthreads()
        with pytest.raises(OperatorError, match=r"ModuleNotFoundError.*adjfree"):
            solve(ParallelOperator(lambda x: solve and x, 40, client), B)
        assert_allclose(solve(ParallelOperator(np.cumsum, 40, client), B).x, X, rtol=1e-3)
        assert client.nthreads() == workers


@pytest.mark.parametrize("x0", [None, 2 * X])
def test_without_workers_the_solve_says_so_and_keeps_to_its_time(client, caplog, x0):
    result = solve(ParallelOperator(np.cumsum, 40, client), B, x0=x0, max_seconds=0.3)
    assert (result.status, result.evaluations) == ("max_seconds", 0)
    assert caplog.text.count("scheduler has no workers") == 1


def test_ctrl_c_ends_the_wait_for_workers(cluster, client, once_waiting):
    before = held(cluster)
    once_waiting(_thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        solve(ParallelOperator(np.cumsum, 40, client), B)
    assert_comes_to_hold(cluster, before)


def test_workers_that_join_are_counted_and_used(cluster, client, once_waiting):
    def grow(progress):
        if progress.iteration == 1:
            cluster.scale(3)
            client.wait_for_workers(3)

    operator = ParallelOperator(np.cumsum, 40, client)
    alone = operator.concurrency
    once_waiting(lambda: cluster.scale(1))
    options = {"solver": "rd", "maxiter": 300, "rng": 0}
    result = solve(operator, B, callback=grow, **options)
    assert_allclose(result.x, solve(np.cumsum, B, 40, **options).x, atol=1e-10)
    assert operator.concurrency == 3 * alone
    assert all(worker.state.executed_count > 1 for worker in cluster.workers.values())


def test_an_adaptive_cluster_starts_from_nothing(cluster, client):
    cluster.adapt(minimum=0, maximum=2, interval="100ms")
    assert_allclose(
        solve(ParallelOperator(np.cumsum, 40, client), B, max_seconds=60).x, X, rtol=1e-3
    )


def test_the_time_ends_a_batch_in_its_middle(cluster, client, tmp_path):
    def slow(x):
        (tmp_path / str(time.monotonic_ns())).touch()
        time.sleep(0.3)
        return np.cumsum(x)

    cluster.scale(1)
    client.wait_for_workers(1)
    result = solve(ParallelOperator(slow, 40, client), B, solver="capture", max_seconds=1.5)
    assert result.status == "max_seconds"
    assert len(list(tmp_path.iterdir())) <= result.evaluations + 4 < 24  # a task holds 4
