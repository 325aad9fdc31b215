"""Text for the terminal."""

import sys
from collections.abc import Sequence
from contextlib import suppress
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


def _write(text: str, stream: TextIO) -> None:
    """Neither a narrow encoding nor a closed pipe may cost a run."""
    encoding = stream.encoding or "utf-8"
    with suppress(OSError):
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
