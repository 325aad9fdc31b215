"""The part of the Dask dispatcher that runs on the workers. Importing it needs Dask."""

import pickle
from functools import cached_property
from typing import Any

from distributed import WorkerPlugin, get_worker

from adjfree.linalg.arrays import Array


class JobPlugin(WorkerPlugin):
    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    @cached_property
    def job(self) -> Any:
        """Unpacked by the first task, so that an import error reaches the user as that task's."""
        return pickle.loads(self._packed)


def run_task(task: Any, name: str) -> Array:
    plugin: Any = get_worker().plugins[name]
    return plugin.job(task)  # type: ignore[no-any-return]
