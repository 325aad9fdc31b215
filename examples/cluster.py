"""Spread a slow function over a local Dask cluster. Needs the extra `dask`."""

import time

import numpy as np
from distributed import Client, LocalCluster

import adjfree


def simulate(x):
    time.sleep(0.01)
    return np.convolve(x, [1, 2, 3])


if __name__ == "__main__":
    b = simulate(np.linspace(0, 1, 100))
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=private
        ) as cluster,
        Client(cluster) as client,
    ):
        result = adjfree.solve(adjfree.ParallelOperator(simulate, 100, client), b)
    print(f"{result.message} It took {result.evaluations} evaluations.")
