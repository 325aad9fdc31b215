"""Speed-up over the serial run, on a real local Dask cluster."""

import time
from contextlib import contextmanager
from functools import partial

import numpy as np

import adjfree
from benchmarks.common import against, best_times, table

DIM = 256
RUNS = {"rd": {"maxiter": 512}, "probe": {"rtol": 1e-6}}
# The scheduler serves its health page even without a dashboard, by default on every address.
ON_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


def computing(x):
    """Takes 20 ms of its own thread's CPU time, holding the interpreter lock."""
    end = time.thread_time() + 0.02
    while time.thread_time() < end:
        sum(range(1000))
    return np.cumsum(x)


def waiting(x):
    time.sleep(0.05)
    return np.cumsum(x)


@contextmanager
def local_client(workers):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, **ON_LOOPBACK)
    with cluster, Client(cluster) as client:
        yield client


def speed_ups(function, workers):
    b = np.cumsum(np.random.default_rng(1).standard_normal(DIM))
    with local_client(workers) as client:
        operator = adjfree.ParallelOperator(function, DIM, client)
        operator.apply_many(np.ones((4 * workers, DIM)))  # the workers import NumPy
        for solver, options in RUNS.items():
            run = partial(adjfree.solve, b=b, x_shape=DIM, solver=solver, rng=0, **options)
            (serial,) = best_times(partial(run, function), repeats=1)
            (spread,) = best_times(partial(run, operator), repeats=3)
            yield serial / spread


def report():
    rows = [
        [
            name,
            workers,
            *(against(s, target, at_least=True) for s in speed_ups(function, workers)),
            target,
        ]
        for name, function, workers, target in (
            ("computes for 20 ms", computing, 2, 1.7),
            ("waits for 50 ms", waiting, 16, 12),
        )
    ]
    return (
        f"Serial time ÷ time on a local Dask cluster, for the whole `solve` with d = {DIM} and "
        f"about 500 evaluations.\n\n{table(['Operator', 'Workers', *RUNS, 'target'], rows)}"
    )
