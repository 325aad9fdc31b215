"""Text for the terminal, and the signals that come from it."""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TextIO

from adjfree.core.errors import InputError


def say(text: str) -> None:
    _write(text, sys.stdout)


def warn(text: str) -> None:
    _write(f"adjfree: {text}", sys.stderr)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def cause(error: BaseException) -> str:
    """One line on an exception of any origin."""
    text = str(error).strip()
    if isinstance(error, InputError):
        return text
    return ": ".join(filter(None, [type(error).__name__, text.partition("\n")[0]]))


@contextmanager
def sigterm_interrupts() -> Iterator[None]:
    """Treat a scheduler's SIGTERM like Ctrl-C, unless a launcher has its own plan for it."""
    is_main = threading.current_thread() is threading.main_thread()
    if ours := is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _write(text: str, stream: TextIO) -> None:
    """Neither a narrow encoding nor a closed pipe may cost a run."""
    encoding = stream.encoding or "utf-8"
    with suppress(OSError):
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
