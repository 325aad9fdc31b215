"""A model's file: a NumPy `.npz` archive of one JSON text and plain arrays, with no pickle."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry
from adjfree.core.packing import Packing
from adjfree.core.structure import Parameters
from adjfree.io.paths import user_path
from adjfree.io.stored import StoredFile, write_stored
from adjfree.linalg.arrays import is_finite, working_type

FORMAT = "adjfree model"
VERSION = 1
_FOR_A_REFIT = "precision", "takes_complex"  # optional: the first files of version 1 lack them
FACTS = "structure", "x_shape", "b_shape", "dtype", "error", "exact", "evaluations", *_FOR_A_REFIT
_TEXT = "model.json"
_POINTS = "geometry.points"  # the array of a mesh; that of the i-th part of x has the suffix .i


def write(path: Path, facts: dict[str, Any], parameters: Parameters) -> None:
    header = {"format": FORMAT, "version": VERSION, **facts, "dtype": facts["dtype"].name}
    arrays, path = dict(parameters), user_path(path)
    header["geometry"] = _described(facts.get("geometry"), _POINTS, arrays)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_stored(path, _TEXT, header, arrays)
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
                facts, arrays = _facts(stored.header), _arrays(stored)
                if described := stored.header.get("geometry"):
                    facts["geometry"] = _geometry(described, facts["x_shape"], _POINTS, arrays)
                return facts, arrays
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


def _described(geometry: Geometry | None, name: str, arrays: Parameters) -> dict[str, Any] | None:
    """For JSON, which holds no key of a dict x but text and integers. The points join `arrays`."""
    if geometry is None:
        return None
    if geometry.points is not None:
        arrays[name] = geometry.points
    parts = [_described(part, f"{name}.{at}", arrays) for at, part in enumerate(geometry.parts)]
    described = {"shape": geometry.shape, "channel_axis": geometry.channel_axis, "parts": parts}
    if (packing := geometry.packing) and all(isinstance(key, str | int) for key in packing.keys):
        return described | {"packing": vars(packing)}
    return described


def _geometry(
    described: dict[str, Any], shape: tuple[int, ...], name: str, arrays: Parameters
) -> Geometry:
    """The inverse of `_described`, which takes the points out of `arrays`."""
    parts = tuple(
        _geometry(part, checks.shape("a part of x", part["shape"]), f"{name}.{at}", arrays)
        for at, part in enumerate(described["parts"])
    )
    packing = None
    if (packed := described.get("packing")) is not None:
        shapes = tuple(tuple(map(int, each)) for each in packed["shapes"])
        packing = Packing(tuple(packed["keys"]), shapes, packed["is_dict"], tuple(packed["paired"]))
    axis, points, size = described["channel_axis"], arrays.pop(name, None), math.prod(shape)
    geometry = Geometry(shape, axis, points, packing, parts)
    if not (
        axis in (None, *range(len(shape)))
        and (points is None or points.shape[:-1] == (math.prod(geometry.spatial_shape),))
        and (packing is None or packing.slices[-1].stop == size)
        and sum(math.prod(part.shape) for part in parts) in (0, size)
    ):
        raise ValueError(f"its points or its parts do not fit an x of the shape {shape}")
    return geometry


def _arrays(stored: StoredFile) -> Parameters:
    arrays = {name: stored.array(name) for name in stored.names}
    for name, array in arrays.items():
        if array.dtype.kind in "fc" and not is_finite(array):
            raise ValueError(f"{name}.npy does not hold finite numbers")
    return arrays
