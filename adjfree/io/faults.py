"""Readers say what is wrong and where; the file's name is added in one place."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from adjfree.core.errors import InputError

# So that a message stays within a few lines.
_LONGEST_QUOTE, _MOST_LISTED = 60, 12


class Fault(Exception):
    """Why a file cannot be read, and on which line, counted from 1."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line
        self.part = ""  # a sheet, or a member of an archive
        self.unit = "line"


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with reading `path` into an InputError that names it."""
    try:
        yield
    except Fault as fault:
        line = "" if fault.line is None else f"{fault.unit} {fault.line}"
        place = ", ".join(filter(None, [str(path), fault.part, line]))
        raise InputError(f"{place}: {fault}") from fault.__cause__
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file in {path.absolute().parent}.") from None
    except MemoryError:
        raise InputError(f"{path}: its content does not fit in memory.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or truncated ({error})"
        raise InputError(f"{path}: cannot be read: {cause}.") from error


@contextmanager
def within(part: str, unit: str | None = None) -> Iterator[None]:
    """Say in which part of a file the faults lie, and what its lines are called."""
    try:
        yield
    except Fault as fault:
        fault.part = f"{part}, {fault.part}" if fault.part else part
        fault.unit = unit or fault.unit
        raise


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Guard a call into another library's parser, which may raise anything on a damaged file."""
    try:
        yield
    except (Fault, MemoryError):
        raise
    except Exception as error:
        raise Fault(f"this {kind} is damaged or truncated ({error}).") from error


def quoted(text: str) -> str:
    """A piece of the file, short and with control characters escaped."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def listed(items: Sequence[str]) -> str:
    rest = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + rest


def spelled(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape or (1,)))
