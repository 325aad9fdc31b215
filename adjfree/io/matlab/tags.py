"""A check of the structure of a version 5 .mat file, which SciPy trusts to the point of crashing.

Compressed variables are passed over: their checksum guards them.
"""

import math
import os
import struct
from collections.abc import Iterator
from typing import IO

import numpy as np

_HEADER_BYTES = 128
_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS = (1, 2)  # cell and struct
_COMPLEX_FLAG = 0x800
# By array class, the elements after the flags: sizes, name, two of indices if sparse, values.
_ELEMENTS = {4: 3, 5: 5, **dict.fromkeys(range(6, 16), 3)}


def check_tags(stream: IO[bytes]) -> None:
    """Raise ValueError if an element has no valid type, or an array lacks one."""
    stream.seek(_HEADER_BYTES - 2)
    if order := _ORDERS.get(stream.read(2)):
        for kind, start, end in _elements(
            stream, order, _HEADER_BYTES, stream.seek(0, os.SEEK_END)
        ):
            if kind == _MATRIX:
                _check_array(stream, order, start, end)
    stream.seek(0)


def _check_array(stream: IO[bytes], order: str, start: int, end: int) -> None:
    if start == end:  # an empty field of a struct
        return
    stream.seek(start + 8)
    (flags,) = struct.unpack(f"{order}I", stream.read(4))
    wanted, found = _ELEMENTS.get(flags & 0xFF), 0
    for kind, first, last in _elements(stream, order, start + 16, end):
        if kind == _MATRIX and wanted is None:
            _check_array(stream, order, first, last)
        elif kind not in _DATA_TYPES:
            raise ValueError(f"the element before byte {first} has the unknown type {kind}")
        elif not found and flags & 0xFF in (*_CONTAINERS, *_ELEMENTS):
            stream.seek(first)
            sizes = np.frombuffer(stream.read(min(last - first, 256)), f"{order}i4").tolist()
            if len(sizes) < 2 or (wanted is None and math.prod(sizes) > end - start):
                raise ValueError(f"the array at byte {start} has impossible sizes")
        found += 1
    if wanted is not None and found < wanted + bool(flags & _COMPLEX_FLAG):
        raise ValueError(f"the array at byte {start} is incomplete")


def _elements(stream: IO[bytes], order: str, at: int, end: int) -> Iterator[tuple[int, int, int]]:
    """The type of each element, and where its content starts and ends."""
    while at + 8 <= end:
        stream.seek(at)
        kind, size = struct.unpack(f"{order}II", stream.read(8))
        if kind >> 16:  # a short element holds its content in the tag
            yield kind & 0xFFFF, at + 4, at + 8
            at += 8
        else:
            yield kind, at + 8, at + 8 + size
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
