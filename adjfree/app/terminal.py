"""Text for the terminal, and the signals that come from it."""

import io
import logging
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


def escape_unprintable(stream: TextIO) -> None:
    """Let the stream write \\u03c3 for a σ that its encoding lacks, whoever prints it."""
    if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
        stream.reconfigure(errors="backslashreplace")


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


@contextmanager
def first_interrupt_deferred(notice: str) -> Iterator[None]:
    """Let the block end before a Ctrl-C takes effect. A second one does not wait."""
    waiting = False

    def receive(number: int, frame: object) -> None:
        nonlocal waiting
        if waiting:
            raise KeyboardInterrupt
        waiting = True
        with suppress(RuntimeError):  # the signal came in the middle of another message
            warn(notice)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    ours = [number for number in numbers if signal.getsignal(number) is signal.default_int_handler]
    for number in ours:
        signal.signal(number, receive)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.default_int_handler)
    if waiting:
        raise KeyboardInterrupt


@contextmanager
def library_messages_shown() -> Iterator[None]:
    """Forecasts and warnings, which the library logs and Hydra's logging would drop or double."""
    logger, handler = logging.getLogger("adjfree"), _Warner()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


class _Warner(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if sys.stderr.isatty():
            sys.stderr.write("\n")  # below the progress bar
        warn(record.getMessage())


def _write(text: str, stream: TextIO) -> None:
    """Neither a narrow encoding nor a closed pipe may cost a run."""
    with suppress(OSError):
        escape_unprintable(stream)
        stream.write(text + "\n")
        stream.flush()
