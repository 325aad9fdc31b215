"""Heavy imports, which are most of what a short command costs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected(*, for_good: bool = False) -> Iterator[None]:
    """Pause the garbage collector, whose scans of new modules take a quarter of their import.

    `for_good` spares it the later scans too. That is only for before users' code has run: what
    exists by then is never finalised, and a file of theirs would not be flushed at the exit.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if for_good:
            gc.freeze()
        if was_enabled:
            gc.enable()
