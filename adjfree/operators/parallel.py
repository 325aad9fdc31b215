"""A function whose evaluations are spread over an executor or a Dask cluster."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np

from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array
from adjfree.operators.function import FunctionOperator, only_image
from adjfree.operators.remote import Columns, Dispatcher, Job, OnDask, OnExecutor, OnThreads

_VECTORS_PER_TASK = 16  # a task and the wait after a batch each cost some milliseconds


class ParallelOperator(FunctionOperator):
    """A function that is evaluated on many vectors at once, by the workers of `executor`.

    Parameters
    ----------
    executor
        A `concurrent.futures.Executor` or a Dask `Client`. It stays yours to shut down.
        Threads share the function, so it must then be safe to call from several at once.
    batched
        True if `function` takes and returns a stack of arrays, the batch being the first axis.
    """

    def __init__(
        self,
        function: Callable[[Array], Any],
        x_shape: int | Sequence[int],
        executor: Any,
        batched: bool = False,
    ) -> None:
        super().__init__(function, x_shape, batched=batched)
        self._executor = executor
        self._dispatcher = _dispatcher(executor, Job(function, self.x_shape, batched))
        self._workers = self._count_workers()

    @property
    def concurrency(self) -> int:
        return self._workers * _VECTORS_PER_TASK

    def apply(self, x: Array) -> Array:
        return only_image(self.apply_many(x[None]))

    def apply_many(self, rows: Array) -> Array:
        return self._gather(list(self._split(rows)))

    def columns(self, indices: Array, dtype: np.dtype[Any]) -> Array:
        return self._gather([Columns(part, dtype) for part in self._split(indices)])

    def _split(self, items: Array) -> list[Array]:
        rounds = math.ceil(len(items) / self.concurrency)
        return np.array_split(items, min(len(items), rounds * self._workers))

    def _gather(self, tasks: list[Array | Columns]) -> Array:
        return np.concatenate(self._dispatcher.run(tasks))

    def _count_workers(self) -> int:
        if not isinstance(self._executor, Executor):
            return max(1, sum(self._executor.nthreads().values()))
        # The interface does not tell, but the standard library's pools and loky's have this.
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)


def _dispatcher(executor: Any, job: Job) -> Dispatcher:
    if isinstance(executor, ThreadPoolExecutor):
        return OnThreads(executor, job)
    if isinstance(executor, Executor):
        return OnExecutor(executor, job)
    if hasattr(executor, "register_plugin") and hasattr(executor, "nthreads"):
        return OnDask(executor, job)
    raise InputError(
        "executor must be a concurrent.futures.Executor or a Dask Client, "
        f"not a {type(executor).__name__}"
    )
