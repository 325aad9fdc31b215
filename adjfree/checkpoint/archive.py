"""The checkpoint file: a NumPy `.npz` archive with one JSON text and plain arrays, no pickle."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from adjfree.checkpoint.migration import from_version_1
from adjfree.core.errors import InputError
from adjfree.io.atomic import atomic_write
from adjfree.linalg.arrays import Array

FORMAT = "adjfree checkpoint"
VERSION = 2
_TEXT = "checkpoint.json"
_BLOCK = 1 << 16  # bytes read at once, so that an array is never held twice


def write(path: Path, content: dict[str, Any]) -> None:
    arrays: list[Array] = []
    text = json.dumps({"format": FORMAT, "version": VERSION, "content": _encode(content, arrays)})
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_TEXT, text)
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                _write_array(member, array)


def read(path: Path) -> dict[str, Any]:
    """The content, in the form of the present version."""
    version = None
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_TEXT))
            if header["format"] != FORMAT:
                raise ValueError("it has another format")
            if (version := header["version"]) in (1, VERSION):
                content = dict(_decode(header["content"], archive))
                if version == 1:
                    content["state"] = from_version_1(content["state"])
                return content
    except (
        OSError, ValueError, LookupError, TypeError, AttributeError, EOFError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise damaged(path, error, version) from error
    raise InputError(
        f"the checkpoint {path} has format version {version}, but this adjfree reads versions "
        f"up to {VERSION}; upgrade it. The file is left as it is"
    )


def damaged(path: Path, cause: Exception, version: object = None) -> InputError:
    kind = "checkpoint" if version is None else f"checkpoint of format version {version}"
    return InputError(
        f"the checkpoint {path} is damaged, or is no {kind} ({cause}). It is left as it is; "
        "move it away or choose another path"
    )


def _encode(value: Any, arrays: list[Array]) -> Any:
    """JSON in which every object is a tag, so that no key of a strategy's notes is special."""
    if isinstance(value, np.ndarray | np.number | np.bool_ | complex):
        if np.asarray(value).dtype.kind in "biufc":
            arrays.append(np.asarray(value))
            return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    elif isinstance(value, dict):
        return {"dict": [_encode(list(item), arrays) for item in value.items()]}
    elif isinstance(value, tuple):
        return {"tuple": _encode(list(value), arrays)}
    elif isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    elif value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"a strategy keeps a {type(value).__name__} in state.notes, but a checkpoint holds only "
        "numeric arrays, numbers, strings, and lists, tuples and dicts of them"
    )


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, inside),) = value.items()
    if tag in ("dict", "tuple"):
        return {"dict": dict, "tuple": tuple}[tag](_decode(inside, archive))
    array = _read_array(archive, f"{inside}.npy")
    return {"array": array, "scalar": array[()]}[tag]


def _write_array(member: Any, array: Array) -> None:
    """As `np.save` does, but without its 16 MB copies."""
    array = np.require(array, requirements="C")
    np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(array))
    member.write(array.reshape(-1).view(np.uint8).data)


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, by_columns, dtype = np.lib.format.read_array_header_1_0(member)
        size = archive.getinfo(name).file_size - member.tell()
        if by_columns or dtype.kind not in "biufc" or np.prod(shape) * dtype.itemsize != size:
            raise ValueError(f"{name} is not the array that its header describes")
        array = np.empty(shape, dtype)
        octets = array.reshape(-1).view(np.uint8)
        for start in range(0, size, _BLOCK):  # reading to the end checks the CRC
            octets[start : start + _BLOCK] = np.frombuffer(member.read(_BLOCK), np.uint8)
        return array
