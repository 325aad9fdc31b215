"""Lets an operator that waits for workers see the clock of the run that calls it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from adjfree.core.errors import Finished
from adjfree.core.result import Status
from adjfree.engine.calling.meter import Meter
from adjfree.operators.job import Task

# Not an attribute of the operator, which may be wrapped, or serve runs in several threads.
_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def set_by(meter: Meter) -> Iterator[None]:
    token = _meter.set(meter)
    try:
        yield
    finally:
        _meter.reset(token)


def has_passed() -> bool:
    meter = _meter.get()
    return meter is not None and meter.seconds >= meter.max_seconds


def ending(skipped: Iterable[Task], detail: str = "") -> Finished:
    """What ends the run. The meter has counted the whole batch, so it gets the rest back."""
    if (meter := _meter.get()) is not None:
        meter.count -= sum(len(task[0] if isinstance(task, tuple) else task) for task in skipped)
    return Finished(Status.MAX_SECONDS, detail)
