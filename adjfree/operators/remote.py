"""Getting a function to the workers once, and tasks to it."""

import math
import pickle
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.operator import unit_vectors
from adjfree.linalg.arrays import Array


@dataclass(frozen=True, eq=False)
class Columns:
    """Unit vectors, as they travel."""

    indices: Array
    dtype: np.dtype[Any]


@dataclass(frozen=True, eq=False)
class Job:
    """What a worker needs to evaluate a task."""

    function: Callable[[Array], Any]
    x_shape: tuple[int, ...]
    batched: bool

    def __call__(self, task: Array | Columns) -> Array:
        if isinstance(task, Columns):
            rows = unit_vectors(task.indices, math.prod(self.x_shape), task.dtype)
        else:
            rows = np.array(task)  # it may arrive read-only, and a retry needs it unchanged
        stack = rows.reshape(-1, *self.x_shape)
        if self.batched:
            return np.array(self.function(stack))
        return np.array([np.array(self.function(x)) for x in stack])

    def packed(self) -> bytes:
        import cloudpickle  # unlike pickle, it takes lambdas and what a notebook defines

        try:
            return bytes(cloudpickle.dumps(self))
        except Exception as error:
            raise InputError(
                f"the function cannot be sent to other processes ({error}). Let it open its "
                "resources when it is first called, or use a ThreadPoolExecutor"
            ) from error


class Dispatcher(ABC):
    @abstractmethod
    def run(self, tasks: Sequence[Array | Columns]) -> list[Array]:
        """The images of each task, in order."""


class OnThreads(Dispatcher):
    def __init__(self, executor: Executor, job: Job) -> None:
        self._executor, self._job = executor, job

    def run(self, tasks: Sequence[Array | Columns]) -> list[Array]:
        return list(self._executor.map(self._job, tasks))


class OnExecutor(Dispatcher):
    """An executor cannot address a worker, so the function follows a task that missed it."""

    def __init__(self, executor: Executor, job: Job) -> None:
        self._executor, self._packed, self._token = executor, job.packed(), uuid.uuid4().hex

    def run(self, tasks: Sequence[Array | Columns]) -> list[Array]:
        futures = [self._submit(task, None) for task in tasks]
        try:
            for index, task in enumerate(tasks):
                if futures[index].result() is None:
                    futures[index] = self._submit(task, self._packed)
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def _submit(self, task: Array | Columns, packed: bytes | None) -> Future[Any]:
        return self._executor.submit(_run_cached, self._token, task, packed)


class OnDask(Dispatcher):
    """The function is a worker plugin, so the scheduler also gives it to workers that join."""

    def __init__(self, client: Any, job: Job) -> None:
        from adjfree.operators.dask_plugin import JobPlugin

        self._client, self._name = client, f"adjfree-{uuid.uuid4().hex}"
        client.register_plugin(JobPlugin(job.packed()), name=self._name)
        weakref.finalize(self, _unregister, client, self._name).atexit = False

    def run(self, tasks: Sequence[Array | Columns]) -> list[Array]:
        from adjfree.operators.dask_plugin import run_task

        client = self._client
        futures = client.map(run_task, tasks, name=self._name, pure=False)
        try:
            return list(client.gather(futures))
        except BaseException:
            client.cancel(futures)
            raise


_CACHED_JOBS = 4
_jobs: dict[str, Job] = {}


def _run_cached(token: str, task: Array | Columns, packed: bytes | None) -> Array | None:
    """Runs in a worker. None says that this one does not have the function yet."""
    if (job := _jobs.get(token)) is None:
        if packed is None:
            return None
        job = _jobs[token] = pickle.loads(packed)  # from the driver process, never from a file
        for stale in list(_jobs)[:-_CACHED_JOBS]:
            _jobs.pop(stale, None)
    return job(task)


def _unregister(client: Any, name: str) -> None:
    """Without waiting: the collector may run this on the client's own event loop."""
    with suppress(Exception):
        if client.status == "running":
            client.loop.add_callback(client.scheduler.unregister_worker_plugin, name=name)
