"""Refuse what a header promises, before anything of that size is allocated."""

import os
import re
from contextlib import suppress
from pathlib import Path

from adjfree.io.faults import Fault, spelled

# For rows, columns and stored entries alike: 32-bit indices then always suffice.
SIZE_LIMIT = 2**31 - 1

# Where Linux states the free memory, and a container's share of it; with the unit in bytes.
_MEMORY_STATEMENTS = (
    ("/proc/meminfo", r"MemAvailable:\s*(\d+)", 1024),
    ("/proc/self/limits", r"Max address space\s*(\d+)", 1),
    ("/sys/fs/cgroup/memory.max", r"^(\d+)", 1),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"^(\d+)", 1),
)


def check_size(shape: tuple[int, ...], entries: int, needed: int, line: int | None = None) -> None:
    """Raise unless an array with so many stored entries, read in `needed` bytes, is in reach."""
    promise = f"an array of {spelled(shape)} with {entries:,} entries"
    if max((entries, *shape)) > SIZE_LIMIT:
        raise Fault(
            f"{promise} is beyond the limit of {SIZE_LIMIT:,} rows, columns or entries.", line
        )
    check_memory(promise, needed, line)


def check_memory(what: str, needed: int, line: int | None = None) -> None:
    available = available_memory()
    if available is not None and needed > available:
        raise Fault(
            f"{what} needs {needed / 1e9:.3g} GB of memory to read, "
            f"and {available / 1e9:.3g} GB are available.",
            line,
        )


def available_memory() -> int | None:
    """The tightest bound that the system states, in bytes."""
    bounds = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path, pattern, unit in _MEMORY_STATEMENTS:
        with suppress(OSError):
            if match := re.search(pattern, Path(path).read_text()):
                bounds.append(int(match[1]) * unit)
    return min((bound for bound in bounds if bound > 0), default=None)
