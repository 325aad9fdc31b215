"""A model's file: a NumPy `.npz` archive of one JSON text and plain arrays, with no pickle."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.structure import Parameters
from adjfree.io.atomic import atomic_write
from adjfree.linalg.arrays import is_finite, working_type

FORMAT = "adjfree model"
VERSION = 1
FACTS = "structure", "x_shape", "b_shape", "dtype", "error", "exact", "evaluations"
_TEXT = "model.json"


def write(path: Path, facts: dict[str, Any], parameters: Parameters) -> None:
    header = {"format": FORMAT, "version": VERSION, **facts, "dtype": facts["dtype"].name}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(_TEXT, json.dumps(header))
            for name, array in parameters.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    except OSError as error:
        raise InputError(f"the model cannot be written to {path}: {error.strerror}") from error


def read(path: Path) -> tuple[dict[str, Any], Parameters]:
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"the model {path} cannot be read: {error.strerror}") from error
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            header = json.loads(archive.read(_TEXT))
            if header["format"] != FORMAT:
                raise ValueError("it has another format")
            if (version := header["version"]) == VERSION:
                return _facts(header), _arrays(archive)
    except (
        OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, MemoryError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise damaged(path, error) from error
    raise InputError(
        f"the model {path} has format version {version}, but this adjfree reads version "
        f"{VERSION}; upgrade it"
    )


def damaged(path: Path, cause: Exception) -> InputError:
    return InputError(
        f"the model {path} is damaged, or is no model of adjfree ({cause}). It is left as it is"
    )


def _facts(header: dict[str, Any]) -> dict[str, Any]:
    return {
        "structure": str(header["structure"]),
        "x_shape": checks.shape("x_shape", header["x_shape"]),
        "b_shape": checks.shape("b_shape", header["b_shape"]),
        "dtype": working_type(np.dtype(header["dtype"])),
        "error": checks.number("error", header["error"]),
        "exact": header["exact"] is True,
        "evaluations": checks.count("evaluations", header["evaluations"]),
    }


def _arrays(archive: zipfile.ZipFile) -> Parameters:
    arrays = {}
    for name in archive.namelist():
        if name != _TEXT:
            with archive.open(name) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
            kind = array.dtype.kind
            if kind not in "biufc" or (kind in "fc" and not is_finite(array)):
                raise ValueError(f"{name} does not hold finite numbers")
            arrays[name.removesuffix(".npy")] = array
    return arrays
