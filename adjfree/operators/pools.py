"""Tasks on a `concurrent.futures.Executor`."""

import os
import pickle
import uuid
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from adjfree.operators import deadline
from adjfree.operators.job import Images, Job, Task, packed

_CACHED_JOBS = 4  # a few operators can take turns on a pool, and old ones do not pile up
_jobs: dict[str, Job] = {}


class Pool:
    """Gives each worker one task at a time: a process pool cannot cancel what it has queued."""

    def __init__(self, executor: Executor, job: Job) -> None:
        self._executor, self._job, self._token = executor, job, uuid.uuid4().hex
        self._packed = None if isinstance(executor, ThreadPoolExecutor) else packed(job)

    def count(self) -> int:
        # The interface does not tell, but the standard library's pools and loky's have this.
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)

    def run(self, tasks: Sequence[Task]) -> list[Images]:
        """The images of each task, in order."""
        workers = self.count()
        waiting = deque((index, False) for index in range(len(tasks)))
        running: dict[Future[Any], int] = {}
        done: dict[int, Images] = {}
        try:
            while waiting or running:
                if waiting and done and len(tasks) > workers and deadline.has_passed():
                    raise deadline.ending(tasks[index] for index, _ in waiting)
                while waiting and len(running) < workers:
                    index, with_job = waiting.popleft()
                    running[self._submit(tasks[index], with_job)] = index
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    index = running.pop(future)
                    if (images := future.result()) is None:
                        waiting.appendleft((index, True))
                    else:
                        done[index] = images
        finally:
            for future in running:
                future.cancel()
        return [done[index] for index in range(len(tasks))]

    def _submit(self, task: Task, with_job: bool) -> Future[Any]:
        """An executor cannot address a worker, so the job follows a task that missed it."""
        if self._packed is None:
            return self._executor.submit(self._job, task)
        job = self._packed if with_job else None
        return self._executor.submit(_run_cached, self._token, task, job)


def _run_cached(token: str, task: Task, packed_job: bytes | None) -> Images | None:
    """Runs in a worker. None says that this one does not have the job yet."""
    if (job := _jobs.get(token)) is None:
        if packed_job is None:
            return None
        job = _jobs[token] = pickle.loads(packed_job)  # from the driver process, never from a file
        for stale in list(_jobs)[:-_CACHED_JOBS]:
            _jobs.pop(stale, None)
    return job(task)
