"""The container of checkpoints and models: a `.npz` archive of one JSON text and plain arrays.

Nothing in it is parsed before every checksum has been verified, and nothing is ever unpickled.
"""

import json
import math
import os
import struct
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from adjfree.io.atomic import atomic_write
from adjfree.linalg.arrays import Array

_BLOCK = 1 << 16  # bytes read at once, so that an array is never held twice
_END_RECORD = struct.Struct("<10xH10x")  # of a zip archive, with the count of its members
_MOST_COUNTED = 0xFFFF  # that record has two bytes for the count


def write_stored(
    path: Path, text_name: str, header: dict[str, Any], arrays: Mapping[str, Array]
) -> None:
    """Replace the file in one step."""
    text = json.dumps(header)
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(text_name, text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write_array(member, array)


class StoredFile:
    """A verified archive of the given format. The caller closes the stream.

    The parsers of zip, JSON and `.npy` may raise anything on a damaged file, so callers take every
    exception for damage.
    """

    def __init__(self, stream: IO[bytes], text_name: str, format_name: str) -> None:
        self._archive = zipfile.ZipFile(stream)
        _verify(self._archive, stream)
        self.header: dict[str, Any] = json.loads(self._archive.read(text_name))
        if self.header["format"] != format_name:
            raise ValueError("it has another format")
        members = self._archive.namelist()
        self.names = [name.removesuffix(".npy") for name in members if name != text_name]

    def array(self, name: str) -> Array:
        info = self._archive.getinfo(f"{name}.npy")
        with self._archive.open(info) as member:
            shape, by_columns, dtype = read_npy_header(member)
            size = info.file_size - member.tell()
            if dtype.kind not in "biufc" or math.prod(shape) * dtype.itemsize != size:
                raise ValueError(f"{info.filename} is not the array that its header describes")
            array = np.empty(shape[::-1] if by_columns else shape, dtype)
            octets = array.reshape(-1).view(np.uint8)
            for start in range(0, size, _BLOCK):
                octets[start : start + _BLOCK] = np.frombuffer(member.read(_BLOCK), np.uint8)
        array = array.astype(dtype.newbyteorder("="), copy=False)
        return array.T if by_columns else array


def read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the array is stored by columns, and its type."""
    major, _ = npy.read_magic(stream)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)


def _verify(archive: zipfile.ZipFile, stream: IO[bytes]) -> None:
    # The list of members has no checksum, and a wrong length in it hides those that follow.
    stream.seek(-_END_RECORD.size - len(archive.comment), os.SEEK_END)
    (count,) = _END_RECORD.unpack(stream.read(_END_RECORD.size))
    if count != min(len(archive.infolist()), _MOST_COUNTED):
        raise ValueError("its list of members is incomplete")
    for info in archive.infolist():
        with archive.open(info) as member:
            while member.read(_BLOCK):  # the checksum is compared at the end
                pass


def _write_array(member: IO[bytes], array: Array) -> None:
    """As `np.save` does, but without its 16 MB copies."""
    array = np.asarray(array)
    if array.dtype.hasobject:
        raise ValueError("an array of Python objects cannot be stored")
    header = npy.header_data_from_array_1_0(array)
    npy.write_array_header_1_0(member, header)
    in_order = np.ascontiguousarray(array.T if header["fortran_order"] else array)
    member.write(in_order.reshape(-1).view(np.uint8).data)
