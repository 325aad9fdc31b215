"""The group `executor`: where the operator is evaluated."""

import importlib
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from adjfree.app.config.schema import Execution
from adjfree.core.errors import InputError

_CONNECT_SECONDS = 10  # a scheduler that is up answers far sooner; Dask would wait for 30
_MOST_ON_WINDOWS = 61  # workers of a process pool: Windows cannot wait on more handles at once
_GRACE_SECONDS = 0.5  # lets a quick task end by itself; a worker killed in mid-answer jams the pool


@contextmanager
def started(name: str, execution: Execution, scratch: Path | None) -> Iterator[Any]:
    """A running executor, or None for `serial`. Dask's workers keep their files in `scratch`."""
    workers = execution.workers or _cores()
    if name == "serial":
        yield None
    elif name == "threads":
        with _ending_at_once(ThreadPoolExecutor(workers)) as pool:
            yield pool
    elif name == "processes":
        with _standard_start_method(), _process_pool(workers) as pool:
            yield pool
    else:
        with _standard_start_method(), _dask_client(execution.address, workers, scratch) as client:
            yield client


def _cores() -> int:
    """Those that this process may use, which on a cluster are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _standard_start_method() -> Iterator[None]:
    """In a joblib worker the default is "loky". A child is told so, and dies of the name."""
    own = multiprocessing.get_start_method(allow_none=True)
    if is_foreign := own not in (None, *multiprocessing.get_all_start_methods()):
        multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        if is_foreign:
            multiprocessing.set_start_method(own, force=True)


@contextmanager
def _ending_at_once(pool: Executor) -> Iterator[Executor]:
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # x is saved without delay


@contextmanager
def _process_pool(workers: int) -> Iterator[Executor]:
    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)
    context = multiprocessing.get_context("spawn")  # a fork would inherit MLflow's connections
    pool = ProcessPoolExecutor(workers, context, _leave_ctrl_c_to_the_driver)
    others = set(multiprocessing.active_children())
    try:
        with _ending_at_once(pool):
            yield pool
    except BaseException:
        # The exit would wait for the evaluations under way, which nobody will use.
        _end([child for child in multiprocessing.active_children() if child not in others])
        raise


def _end(workers: Sequence[BaseProcess]) -> None:
    """End those that stay busy, and the programs that they started."""
    import psutil

    deadline = time.monotonic() + _GRACE_SECONDS
    for worker in workers:
        if not connection.wait([worker.sentinel], max(deadline - time.monotonic(), 0)):
            with suppress(psutil.Error):
                for program in psutil.Process(worker.pid).children(recursive=True):
                    program.terminate()
            worker.kill()


@contextmanager
def _dask_client(address: str | None, workers: int, scratch: Path | None) -> Iterator[Any]:
    distributed = importlib.import_module("distributed")
    with ExitStack() as stack:
        cluster: Any = address
        if address is None:
            folder = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="dask-", dir=scratch, ignore_cleanup_errors=True)
            )
            stack.enter_context(
                importlib.import_module("dask").config.set(temporary_directory=folder)
            )
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # The scheduler serves its health routes even without a dashboard.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
            )
            stack.enter_context(cluster)
        try:
            client = distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        stack.enter_context(client)
        if address is None:
            client.run(_leave_ctrl_c_to_the_driver)
        yield client


def _leave_ctrl_c_to_the_driver() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
