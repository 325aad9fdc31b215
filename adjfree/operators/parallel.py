"""A function whose evaluations are spread over an executor or a Dask cluster."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from itertools import islice
from time import perf_counter
from typing import Any, Self

import numpy as np

from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array
from adjfree.operators.cluster import Cluster
from adjfree.operators.function import FunctionOperator, by_vector, only_image
from adjfree.operators.job import TASK_SECONDS, Images, Job, Task, make_job
from adjfree.operators.pools import Pool

VECTORS_PER_TASK = 16  # a task and the wait after a batch each cost some milliseconds


class ParallelOperator(FunctionOperator):
    """A function that is evaluated on many vectors at once, by the workers of `executor`.

    Parameters
    ----------
    function, x_shape
        As for `FunctionOperator`.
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
        self._workers = self._new_workers()
        self._seconds = math.inf  # of one evaluation, in the last batch

    @property
    def concurrency(self) -> int:
        return self._workers.count() * VECTORS_PER_TASK

    def apply(self, x: Array) -> Array:
        return only_image(self.apply_many(x[None]))

    def apply_many(self, rows: Array) -> Array:
        return self._spread(rows, lambda part: part)

    def columns(self, indices: Array, dtype: np.dtype[Any]) -> Array:
        return self._spread(indices, lambda part: (part, dtype))

    def _composed(
        self,
        first: Callable[[Array], Any],
        x_shape: tuple[int, ...],
        adjoint: Callable[[Array], Any] | None,
    ) -> Self:
        composed = super()._composed(first, x_shape, adjoint)
        composed._workers = composed._new_workers()
        return composed

    def _new_workers(self) -> Pool | Cluster:
        function = by_vector(self._function) if self._batched else self._function
        return _workers(self._executor, make_job(function, self.x_shape, self._batched))

    def _spread(self, items: Array, as_task: Callable[[Array], Task]) -> Array:
        """Split the items evenly, so that the workers end together."""
        workers, started = self._workers.count(), perf_counter()
        each = math.ceil(len(items) / workers)
        rounds = math.ceil(each / VECTORS_PER_TASK)
        if not self._batched:  # else a smaller task may take just as long
            rounds = max(rounds, round(each * min(self._seconds / TASK_SECONDS, 1)))
        parts = np.array_split(items, min(len(items), rounds * workers))
        images = self._workers.run([as_task(part) for part in parts])
        left = [part[len(done) :] for part, done in zip(parts, images, strict=True)]
        missing = 0 if self._batched else sum(map(len, left))
        self._seconds = (perf_counter() - started) / math.ceil((len(items) - missing) / workers)
        if missing:  # the function has slowed down
            more = iter(self._spread(np.concatenate(left), as_task))
            images = [
                [*done, *islice(more, len(rest))] for done, rest in zip(images, left, strict=True)
            ]
        return _joined(images)


def _joined(parts: list[Images]) -> Array:
    """One array, unless an image has parts, labels, a mask or a unit."""
    if not any(isinstance(part, list) for part in parts):
        return np.concatenate(parts)
    images: Any = [image for part in parts for image in part]
    return np.array(images) if all(type(each) is np.ndarray for each in images) else images


def _workers(executor: Any, job: Job) -> Pool | Cluster:
    if isinstance(executor, Executor):
        return Pool(executor, job)
    if hasattr(executor, "gather") and hasattr(executor, "nthreads"):
        return Cluster(executor, job)
    raise InputError(
        "executor must be a concurrent.futures.Executor or a Dask Client, "
        f"not a {type(executor).__name__}"
    )
