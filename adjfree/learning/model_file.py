"""A model's file: a NumPy `.npz` archive of one JSON text and plain arrays, with no pickle."""

from pathlib import Path
from typing import Any

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.structure import Parameters
from adjfree.io.paths import user_path
from adjfree.io.stored import StoredFile, write_stored
from adjfree.linalg.arrays import is_finite, working_type

FORMAT = "adjfree model"
VERSION = 1
_FOR_A_REFIT = "precision", "takes_complex"  # optional: the first files of version 1 lack them
FACTS = "structure", "x_shape", "b_shape", "dtype", "error", "exact", "evaluations", *_FOR_A_REFIT
_TEXT = "model.json"


def write(path: Path, facts: dict[str, Any], parameters: Parameters) -> None:
    header = {"format": FORMAT, "version": VERSION, **facts, "dtype": facts["dtype"].name}
    path = user_path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_stored(path, _TEXT, header, parameters)
    except OSError as error:
        raise InputError(f"the model cannot be written to {path}: {error.strerror}") from error


def read(path: Path) -> tuple[dict[str, Any], Parameters]:
    try:
        stream = user_path(path).open("rb")
    except OSError as error:
        raise InputError(f"the model {path} cannot be read: {error.strerror}") from error
    try:
        with stream:
            stored = StoredFile(stream, _TEXT, FORMAT)
            if (version := stored.header["version"]) == VERSION:
                return _facts(stored.header), _arrays(stored)
    except Exception as error:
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
        "precision": checks.number("precision", header.get("precision", 0.0)),
        "takes_complex": header.get("takes_complex") is True,
    }


def _arrays(stored: StoredFile) -> Parameters:
    arrays = {name: stored.array(name) for name in stored.names}
    for name, array in arrays.items():
        if array.dtype.kind in "fc" and not is_finite(array):
            raise ValueError(f"{name}.npy does not hold finite numbers")
    return arrays
