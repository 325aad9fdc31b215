"""The group `executor`: where the operator is evaluated."""

import importlib
import logging
import multiprocessing
import os
import signal
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from adjfree.app.config.schema import Execution
from adjfree.core.errors import InputError

_CONNECT_SECONDS = 10  # a scheduler that is up answers far sooner; Dask would wait for 30


@contextmanager
def started(name: str, execution: Execution, scratch: Path | None) -> Iterator[Any]:
    """A running executor, or None for `serial`. Dask's workers keep their files in `scratch`."""
    workers = execution.workers or _cores()
    if name == "serial":
        yield None
    elif name == "dask":
        with _dask_client(execution.address, workers, scratch) as client:
            yield client
    else:
        pool = ThreadPoolExecutor(workers) if name == "threads" else _process_pool(workers)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # x is saved without delay


def _cores() -> int:
    """Those that this process may use, which on a cluster are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _process_pool(workers: int) -> ProcessPoolExecutor:
    context = multiprocessing.get_context("spawn")  # a fork would inherit MLflow's connections
    return ProcessPoolExecutor(workers, context, _leave_ctrl_c_to_the_driver)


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
        logging.getLogger("asyncio").addFilter(_is_no_abandoned_wait)
        yield client


def _leave_ctrl_c_to_the_driver() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _is_no_abandoned_wait(record: logging.LogRecord) -> bool:
    """After an interruption, Dask logs a traceback for each result that it was waiting for."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "AllExit")
