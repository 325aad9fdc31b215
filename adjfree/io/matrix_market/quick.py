"""Let SciPy parse the entries, as long as a scan shows that it cannot misread them.

It is several times faster than NumPy's parser, but it reads 1.5D+02 as 1.5 and 1,5 as 1, and it
overlooks what follows the last number of a line.
"""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from adjfree.io.matrix_market.header import Header, without_comments
from adjfree.io.matrix_market.scan import count_plain_lines
from adjfree.io.numerals import with_e_exponents
from adjfree.io.text import Text
from adjfree.linalg.arrays import Array, is_finite

_BUFFER_BYTES = 2**18  # SciPy asks for small pieces; this keeps its calls out of Python


def read_plain_entries(text: Text, header: Header) -> tuple[Array, Array, Array] | None:
    """Rows and columns counted from 0, and values; None if the file needs a closer look."""
    import scipy.io  # slow to import

    if header.indices == 1 or not header.entries:  # SciPy reads no sparse vector
        return None
    source = _Source(_plain_blocks(text, header))
    stream = io.BufferedReader(source, _BUFFER_BYTES)
    try:
        parsed = scipy.io.mmread(stream, spmatrix=False)
    except (ValueError, OverflowError):  # such as an index out of range
        parsed = None
    if source.error is not None and not isinstance(source.error, _NotPlain):
        raise source.error
    if parsed is None or not source.is_complete:
        return None
    values = parsed.data if header.indices else parsed.reshape(-1)
    rows, columns = parsed.coords if header.indices else np.empty((2, 0), np.int32)
    return (rows, columns, values) if is_finite(values) else None


class _NotPlain(Exception):
    """A line is spelled in another way, or the lines are not as many as the header says."""


def _plain_blocks(text: Text, header: Header) -> Iterator[bytes]:
    """The file under a header with which SciPy returns the entries just as they are listed."""
    field = header.field if header.field in ("complex", "pattern") else "real"
    if header.indices:
        layout, sizes = "coordinate", f"{header.shape[0]} {header.shape[1]} {header.entries}"
    else:
        layout, sizes = "array", f"{header.entries} 1"
    yield f"%%MatrixMarket matrix {layout} {field} general\n{sizes}\n".encode()
    total = 0
    for block in text.unnumbered_blocks(header.line + 1):
        plain = f"{with_e_exponents(without_comments(block))}\n".encode()
        count = count_plain_lines(plain, header.indices, header.width - header.indices)
        if count is None or (total := total + count) > header.entries:
            raise _NotPlain
        yield plain
    if total < header.entries:
        raise _NotPlain


class _Source(io.RawIOBase):
    """The blocks as a stream, so that SciPy's threads parse one while the next is scanned."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")
        self.error: BaseException | None = None
        self.is_complete = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            self._rest = self._rest or memoryview(next(self._blocks))
        except StopIteration:
            self.is_complete = self.error is None
        except BaseException as error:  # even Ctrl-C would get lost in SciPy's compiled code
            self.error = error
        piece, self._rest = self._rest[: len(buffer)], self._rest[len(buffer) :]
        buffer[: len(piece)] = piece
        return len(piece)
