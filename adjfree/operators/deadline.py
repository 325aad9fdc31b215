"""Lets an operator that waits for workers see the clock of the run that calls it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from adjfree.engine.meter import Meter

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
