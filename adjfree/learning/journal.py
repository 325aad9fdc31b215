"""The checkpoint of learning: every image that was paid for, under a digest of its vector.

Learning depends on nothing but its seed and the images. So a resumed run starts afresh and asks
for the same vectors, and no structure needs to save a state of its own.

The file is a line of JSON, then records: the digest, the length and the CRC of the rest, a bit
for each entry of the image that says whether it is nonzero, and those entries.
"""

import hashlib
import json
import os
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from adjfree.core.errors import InputError
from adjfree.io.atomic import atomic_write
from adjfree.io.paths import user_path
from adjfree.linalg.arrays import Array

FORMAT = "adjfree journal"
VERSION = 1
_RECORD = struct.Struct("<32sQI")
_LONGEST_HEADER = 1 << 16  # no header is this long; a foreign file may have no line break at all


class Journal:
    """Opens the file, or begins it with `header`. `self.header` is that of the file."""

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self.path = path = user_path(path)
        self.fault = ""  # why recording has stopped: losing the run over it would be worse
        self._places: dict[bytes, int] = {}
        try:
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                with atomic_write(path) as stream:
                    stream.write(
                        json.dumps({"format": FORMAT, "version": VERSION, **header}).encode()
                    )
                    stream.write(b"\n")
            self.header, self._end = self._index(header)
        except OSError as error:
            raise InputError(f"the checkpoint {path} cannot be used: {error}") from error
        self.unused = len(self._places)

    def recall(self, digest: bytes, image: Array, *, keep: bool = False) -> bool:
        """Fill in `image` if an earlier run has recorded it and the record is whole.

        A record serves once, unless the caller asks to `keep` it.
        """
        if (place := self._places.get(digest) if keep else self._places.pop(digest, None)) is None:
            return False
        self.unused -= not keep
        try:
            with self.path.open("rb") as stream:
                stream.seek(place)
                _, length, checksum = _RECORD.unpack(stream.read(_RECORD.size))
                body = stream.read(length)
        except (OSError, struct.error):
            return False
        if zlib.crc32(body) != checksum:
            return False
        try:
            bits = np.frombuffer(body, np.uint8, -(-len(image) // 8))
            values = np.frombuffer(body, image.dtype.newbyteorder("<"), offset=len(bits))
        except ValueError:
            return False
        nonzero = np.unpackbits(bits, count=len(image)).view(bool)
        if len(values) != np.count_nonzero(nonzero):
            return False
        image[:] = 0
        image[nonzero] = values
        return True

    def record(self, digest: bytes, image: Array) -> None:
        if self.fault:
            return
        nonzero = image != 0
        values = image[nonzero].astype(image.dtype.newbyteorder("<"), copy=False)
        body = np.packbits(nonzero).tobytes() + values.tobytes()
        try:
            with self.path.open("r+b") as stream:
                stream.seek(self._end)  # over a torn last record, if there is one
                stream.write(_RECORD.pack(digest, len(body), zlib.crc32(body)))
                stream.write(body)
                self._end = stream.truncate()
        except OSError as error:
            self.fault = f"The checkpoint {self.path} could not be saved: {error.strerror}."

    def _index(self, expected: dict[str, Any]) -> tuple[dict[str, Any], int]:
        """The header, and where the last whole record ends."""
        with self.path.open("rb") as stream:
            header = self._parse(stream.readline(_LONGEST_HEADER), expected)
            end, size = stream.tell(), os.fstat(stream.fileno()).st_size
            while end + _RECORD.size <= size:
                digest, length, _ = _RECORD.unpack(stream.read(_RECORD.size))
                if not 0 < length <= size - end - _RECORD.size:
                    break
                self._places[digest] = end
                end = stream.seek(length, os.SEEK_CUR)
        return header, end

    def _parse(self, line: bytes, expected: dict[str, Any]) -> dict[str, Any]:
        try:
            header = dict(json.loads(line))
        except (ValueError, TypeError, RecursionError):
            header = {}
        is_ours = header.get("format") == FORMAT
        if is_ours and header.get("version") != VERSION:
            raise InputError(
                f"the checkpoint {self.path} has format version {header.get('version')}, but this "
                f"adjfree reads version {VERSION}; upgrade it. The file is left as it is"
            )
        if not is_ours or any(type(header.get(key)) is not type(expected[key]) for key in expected):
            raise InputError(
                f"the checkpoint {self.path} is damaged, or is no checkpoint of learning. It is "
                "left as it is; move it away or choose another path"
            )
        return header


def digest(vector: Array) -> bytes:
    return hashlib.sha256(vector.data).digest()
