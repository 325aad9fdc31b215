"""The checkpoint file: a NumPy `.npz` archive with one JSON text and plain arrays, no pickle."""

from pathlib import Path
from typing import Any

import numpy as np

from adjfree.checkpoint.migration import from_version_1, from_version_2
from adjfree.core.errors import InputError
from adjfree.io.stored import StoredFile, write_stored
from adjfree.linalg.arrays import Array

FORMAT = "adjfree checkpoint"
VERSION = 3
_TEXT = "checkpoint.json"


def write(path: Path, content: dict[str, Any]) -> None:
    arrays: list[Array] = []
    header = {"format": FORMAT, "version": VERSION, "content": _encode(content, arrays)}
    write_stored(path, _TEXT, header, {str(index): array for index, array in enumerate(arrays)})


def read(path: Path) -> dict[str, Any]:
    """The content, in the form of the present version."""
    version = None
    try:
        with path.open("rb") as stream:
            stored = StoredFile(stream, _TEXT, FORMAT)
            if (version := stored.header["version"]) in (1, 2, VERSION):
                content = dict(_decode(stored.header["content"], stored))
                if version == 1:
                    content["state"] = from_version_1(content["state"])
                if version < VERSION:
                    content["state"] = from_version_2(content["state"])
                return content
    except Exception as error:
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
            arrays.append(np.asarray(value, order="C"))  # as every release reads them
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


def _decode(value: Any, stored: StoredFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, stored) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, inside),) = value.items()
    if tag in ("dict", "tuple"):
        return {"dict": dict, "tuple": tuple}[tag](_decode(inside, stored))
    array = stored.array(str(inside))
    return {"array": array, "scalar": array[()]}[tag]
