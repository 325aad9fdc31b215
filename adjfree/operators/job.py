"""What a worker does with a task."""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from time import perf_counter
from typing import Any

import numpy as np

from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array

# Vectors as rows, or unit vectors as their indices and type.
Task = Array | tuple[Array, np.dtype[Any]]
# A list if they have parts, labels, a mask or a unit, which only the driver can match with b's.
Images = Array | list[Any]
Job = Callable[[Task], Images]

TASK_SECONDS = 1.0  # a task cannot be stopped, so this is how long Ctrl-C may have to wait


def make_job(function: Callable[[Array], Any], x_shape: tuple[int, ...], batched: bool) -> Job:
    """A task that takes twice as long as planned returns only its first images.

    Nested functions travel by value, so a Dask worker needs NumPy but not adjfree.
    """

    def is_bare(image: Any) -> bool:
        marks = "index", "keys", "dims", "mask", "unit", "units"
        return not any(hasattr(image, name) for name in marks)

    def vectors(task: Task) -> Array:
        if not isinstance(task, tuple):
            return np.array(task)  # it may arrive read-only, and a retry needs it unchanged
        indices, dtype = task
        rows = np.zeros((len(indices), math.prod(x_shape)), dtype)
        rows[np.arange(len(indices)), indices] = 1
        return rows

    def one_by_one(stack: Array) -> Iterator[Any]:
        until = perf_counter() + 2 * TASK_SECONDS
        for x in stack:
            yield function(x)
            if perf_counter() > until:
                return

    def job(task: Task) -> Images:
        stack = vectors(task).reshape(-1, *x_shape)
        returned: Iterator[Any]
        if batched:
            batch = function(stack)
            if is_bare(batch):
                return np.array(batch)
            returned = (getattr(batch, "iloc", batch)[row] for row in range(len(batch)))
        else:
            returned = one_by_one(stack)
        # Copied one by one, since the function may reuse its buffer.
        images = [np.array(image) if is_bare(image) else deepcopy(image) for image in returned]
        return np.array(images) if all(map(is_bare, images)) else images

    return job


def packed(job: Job) -> bytes:
    import cloudpickle  # unlike pickle, it takes lambdas and what a notebook defines

    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise InputError(
            f"the function cannot be sent to other processes ({error}). Let it open its "
            "resources when it is first called, or use a ThreadPoolExecutor"
        ) from error
