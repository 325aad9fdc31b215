"""The structure of a version 5 .mat file, which SciPy trusts to the point of crashing or hanging.

The check walks through an array in the order in which SciPy reads it. Every part that a header
promises has to be there, so the time is bounded by the size of the content.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

HEADER_BYTES = 128
BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
# The classes of arrays, by their number from 1.
CLASSES = (
    *("cell", "struct", "object", "char", "sparse", "double", "single"),
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")),
    *("function", "opaque"),
)

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_COMPLEX_FLAG = 0x800
_LONGEST_DESCRIPTION = 4096  # bytes of sizes or of a name; MATLAB's longest name has 2048
_MOST_UNSTORED_ENTRIES = 10**5  # blank text and structs without fields cost SciPy time, not bytes
_INFLATED_BYTES = 2**16  # at a time, so that listing a variable inflates little of it


@dataclass(frozen=True)
class Header:
    name: str
    shape: tuple[int, ...]
    kind: str  # one of CLASSES
    is_complex: bool
    object_class: str = ""  # of an opaque array: string, table, datetime and the like


class Element:
    """One variable of the file, read from front to back and inflated on the way."""

    def __init__(self, stream: IO[bytes], order: str, start: int) -> None:
        self._stream, self._order = stream, order
        stream.seek(start)
        kind, size = struct.unpack(f"{order}II", stream.read(8))
        self.end = start + 8 + size
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        self._at = start + 8 if self._inflater else start
        self._passed_over = 0  # bytes, which cost nothing unless something behind them is read
        if not self._array_tag():
            raise ValueError(f"the variable at byte {start} has no content")
        self.header = self._header()

    def check(self) -> None:
        """Raise ValueError unless all that the header promises follows it. Call it once."""
        self._check_content(self.header)

    def _header(self) -> Header:
        flags = struct.unpack(f"{self._order}4I", self._read(16))[2]
        if not 1 <= flags & 0xFF <= len(CLASSES):
            raise ValueError(f"an array has the unknown class {flags & 0xFF}")
        kind = CLASSES[(flags & 0xFF) - 1]
        if kind == "opaque":
            name, _, object_class = (self._description().decode("latin1") for _ in range(3))
            return Header(name, (), kind, False, object_class)
        shape = self._integers()
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError(f"an array has the impossible sizes {shape}")
        return Header(
            self._description().decode("latin1"), shape, kind, bool(flags & _COMPLEX_FLAG)
        )

    def _check_content(self, header: Header) -> None:
        entries = math.prod(header.shape)
        if header.kind in ("function", "opaque"):
            arrays = stored = 1
        elif header.kind == "cell":
            arrays = stored = entries
        elif header.kind in ("struct", "object"):
            if header.kind == "object":
                self._pass_over()  # the name of its class
            (name_length,) = self._integers()
            arrays = stored = entries * (self._pass_over() // name_length)
        else:  # the values, behind two arrays of indices if they are sparse
            parts = 1 + 2 * (header.kind == "sparse") + header.is_complex
            arrays, stored = 0, sum(self._pass_over() for _ in range(parts))
        if stored < 0 or (not stored and entries > _MOST_UNSTORED_ENTRIES):
            raise ValueError(f"an array of {entries:,} entries has no content")
        for _ in range(arrays):
            if self._array_tag():
                self._check_content(self._header())

    def _array_tag(self) -> int:
        kind, size = struct.unpack(f"{self._order}II", self._read(8))
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands in the place of an array")
        return int(size)

    def _data_tag(self) -> tuple[int, int]:
        """The size of the content, and of the padding behind it."""
        (kind,) = struct.unpack(f"{self._order}I", self._read(4))
        if size := kind >> 16:  # a short element holds its content in the tag
            padding = 4 - size
        else:
            (size,) = struct.unpack(f"{self._order}I", self._read(4))
            padding = -size % 8
        if kind & 0xFFFF not in _DATA_TYPES or padding < 0:
            raise ValueError(f"an element has the unknown type {kind}")
        return size, padding

    def _pass_over(self) -> int:
        size, padding = self._data_tag()
        self._passed_over = size + padding
        return size

    def _description(self) -> bytes:
        size, padding = self._data_tag()
        if size > _LONGEST_DESCRIPTION:
            raise ValueError(f"the sizes or the name of an array take {size:,} bytes")
        return self._read(size + padding)[:size]

    def _integers(self) -> tuple[int, ...]:
        content = self._description()
        return struct.unpack(f"{self._order}{len(content) // 4}i", content)

    def _read(self, size: int) -> bytes:
        skipped, self._passed_over = self._passed_over, 0
        if self._inflater is None:
            self._at += skipped
            content = self._stored(size)
        else:
            for _ in self._inflated(skipped):
                pass
            content = b"".join(self._inflated(size))
        if len(content) < size:
            raise ValueError("an array is incomplete")
        return content

    def _stored(self, size: int) -> bytes:
        self._stream.seek(self._at)
        content = self._stream.read(max(0, min(size, self.end - self._at)))
        self._at += len(content)
        return content

    def _inflated(self, size: int) -> Iterator[bytes]:
        while size and self._inflater and not self._inflater.eof:
            source = self._inflater.unconsumed_tail or self._stored(min(size, _INFLATED_BYTES))
            part = self._inflater.decompress(source, min(size, _INFLATED_BYTES))
            if not source and not part:
                return
            size -= len(part)
            yield part


def elements(stream: IO[bytes], order: str) -> Iterator[Element]:
    at, size = HEADER_BYTES, stream.seek(0, os.SEEK_END)
    while at < size:
        element = Element(stream, order, at)
        at = element.end
        if at > size:
            raise ValueError(f"{at - size:,} bytes of {element.header.name!r} are missing")
        yield element
