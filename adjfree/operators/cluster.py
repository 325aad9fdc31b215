"""Tasks on a Dask cluster, which may be shared and may grow or shrink.

All that the cluster holds for us is a future. The scheduler drops a client's futures when it
disconnects, so nothing is left however the script ends. A worker plugin would stay.
"""

import logging
import pickle
import uuid
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from typing import Any

from adjfree.operators import deadline
from adjfree.operators.job import Images, Job, Task, packed

_POLL_SECONDS = 0.25  # between looks at the clock and the workers: prompt, yet no load
_NO_WORKERS = "The Dask scheduler has no workers"


class Cluster:
    """Each worker keeps the job as the result of a task that is tied to that worker.

    Tasks look the job up there. As a dependency, it would draw them all to one worker.
    """

    def __init__(self, client: Any, job: Job) -> None:
        self._client, self._packed = client, packed(job)
        self._name = f"adjfree-{uuid.uuid4().hex}"
        self._source: Any = None  # the future of the packed job, which workers pass to each other
        self._copies: dict[str, Any] = {}  # the future of the unpacked job, by worker
        self._threads: dict[str, int] = client.nthreads()
        self._has_warned = False

    def count(self) -> int:
        """As of the last batch."""
        return max(1, sum(self._threads.values()))

    def run(self, tasks: Sequence[Task]) -> list[Images]:
        """The images of each task, in order."""
        done: dict[int, Images] = {}
        while left := [index for index in range(len(tasks)) if index not in done]:
            for index, images in zip(left, self._attempt([tasks[i] for i in left]), strict=True):
                if images is not None:
                    done[index] = images
            for copy in self._copies.values():
                if copy.status == "error":
                    copy.result()  # raises what the worker met, such as a missing module
        return [done[index] for index in range(len(tasks))]

    def _attempt(self, tasks: list[Task]) -> list[Images | None]:
        """None for a task that reached a worker before the job did."""
        client = self._client
        # Even without workers: waiting tasks are what makes an adaptive cluster start some.
        futures = client.map(_runner(self._name), tasks, pure=False)

        async def gather() -> list[Images | None]:
            return list(await client.gather(futures, asynchronous=True))

        # On the client's own loop, which leaves this thread free to watch the clock.
        import asyncio  # slow to import, and only Dask needs it

        gathering = asyncio.run_coroutine_threadsafe(gather(), client.loop.asyncio_loop)
        try:
            while True:
                self._supply_workers()
                if wait([gathering], _POLL_SECONDS).done:
                    return gathering.result()
                if not self._threads:
                    self._wait_for_workers(tasks)
                elif len(tasks) > self.count() and deadline.has_passed():
                    unfinished = [t for t, f in zip(tasks, futures, strict=True) if not f.done()]
                    raise deadline.ending(unfinished[self.count() :])
        except BaseException:
            client.cancel(futures)  # which also ends the gathering
            raise

    def _supply_workers(self) -> None:
        """Count the workers, and send the job to those that are new."""
        client = self._client
        self._threads = client.nthreads()
        if self._source is None or self._source.cancelled():  # a restart cancels every future
            self._copies = {}
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # it is sent once
                self._source = client.submit(bytes, self._packed, key=self._name)
        self._copies = {
            worker: self._copies.get(worker)
            or client.submit(
                pickle.loads, self._source, key=(self._name, worker), workers=[worker], priority=1
            )
            for worker in self._threads
        }

    def _wait_for_workers(self, tasks: list[Task]) -> None:
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("adjfree").warning("%s; waiting for one to join.", _NO_WORKERS)
        if deadline.has_passed():
            raise deadline.ending(tasks, f"{_NO_WORKERS}.")


def _runner(name: str) -> Callable[[Task], Images | None]:
    """Nested, so that it travels by value: a worker dies of a task that it cannot unpickle."""

    def adjfree_evaluate(task: Task) -> Images | None:
        from distributed import get_worker

        worker = get_worker()
        job: Any = worker.data.get((name, worker.address))
        return None if job is None else job(task)

    return adjfree_evaluate
