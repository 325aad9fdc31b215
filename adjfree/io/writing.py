"""Write an array in the format that the file's ending names."""

import math
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io
from numpy.typing import ArrayLike

from adjfree.core.errors import InputError
from adjfree.io.atomic import atomic_write
from adjfree.io.paths import user_path
from adjfree.io.table.writing import write_csv
from adjfree.linalg.arrays import Array, working_type

# MATLAB loads no larger variable from a version 5 file; a complex double takes 16 bytes.
_MOST_MAT_ENTRIES = (2**31 - 1024) // 16
_TIFF, _JPEG = (".tif", ".tiff"), (".jpg", ".jpeg")
_PICTURES = (".png", *_JPEG)  # they hold only values from 0 to 1, rounded
_ENDINGS = (".npy", ".csv", ".mtx", ".mat", *_TIFF, *_PICTURES)
_LONGEST_JPEG_SIDE = 65500  # libjpeg's limit


def check_output(path: str | os.PathLike[str], shape: tuple[int, ...] | None = None) -> None:
    """Raise InputError unless an array of this shape can be written to `path`. Changes nothing."""
    path = user_path(path)
    ending = path.suffix.lower()
    if ending not in _ENDINGS:
        raise InputError(f"{path}: the output's name must end in one of {', '.join(_ENDINGS)}.")
    if shape is not None and (holds := _misfit(ending, shape)):
        raise InputError(
            f"{path}: a {ending} file holds {holds}, not an array of shape {tuple(shape)}. "
            f"Use .npy{'' if ending == '.mat' else ' or .mat'}."
        )
    try:
        _check_place(path)
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of symbolic links
        raise _cannot_write(path, error) from error


def write_array(path: str | os.PathLike[str], array: ArrayLike, *, png_bits: int = 16) -> str:
    """Write `array`, and say what was lost: "" if it reads back exactly.

    A failure leaves an earlier file as it was.
    """
    path = user_path(path)
    values, ending = np.atleast_1d(array), path.suffix.lower()
    if values.dtype.kind not in "biufc":
        raise InputError(f"{path}: only numbers can be written, not {values.dtype}.")
    if png_bits not in (8, 16):
        raise InputError(f"png_bits must be 8 or 16, not {png_bits!r}.")
    check_output(path, values.shape)
    if ending in _PICTURES and (values.dtype.kind == "c" or np.isnan(values).any()):
        raise InputError(f"{path}: a {ending} file holds no complex numbers or NaN. Use .tif.")
    try:
        with atomic_write(path) as stream:
            loss = _write(stream, ending, values, png_bits)
    except OSError as error:
        raise _cannot_write(path, error) from error
    return f"{path.name} is lossy: {loss}. Use .tif or .npy to keep every value." if loss else ""


def _misfit(ending: str, shape: tuple[int, ...]) -> str:
    """What the format holds, if an array of this shape is not among it."""
    if ending in (".csv", ".mtx") and len(shape) > 2:
        return "a vector or a matrix"
    if ending == ".mat" and math.prod(shape) > _MOST_MAT_ENTRIES:
        return f"at most {_MOST_MAT_ENTRIES:,} entries"
    if ending in _TIFF and len(shape) < 2:
        return "an image or a stack of images"
    if ending in _PICTURES and (len(shape) < 2 or tuple(shape[2:]) not in ((), (1,), (3,))):
        return "an image of shape (rows, columns) or (rows, columns, 3)"
    if ending in _JPEG and max(shape) > _LONGEST_JPEG_SIDE:
        return f"at most {_LONGEST_JPEG_SIDE:,} rows and columns"
    return ""


def _check_place(path: Path) -> None:
    target = path.resolve()
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist.")
    with suppress(FileNotFoundError):  # Path.exists would hide a name that is too long
        if not stat.S_ISREG(target.stat().st_mode):
            raise InputError(f"{path}: this is a folder or a device; name a file.")
        if not os.access(target, os.W_OK):
            raise InputError(f"{path}: the file is read-only.")
    # Permission bits do not tell of a read-only or a full disk; writing does.
    with tempfile.TemporaryFile(dir=target.parent, buffering=0) as scratch:
        scratch.write(b"\0")


def _cannot_write(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be written: {getattr(error, 'strerror', None) or error}.")


def _write(stream: BinaryIO, ending: str, values: Array, png_bits: int) -> str:
    if ending == ".npy":
        np.save(stream, values, allow_pickle=False)
    elif ending == ".mat":
        scipy.io.savemat(stream, {"x": values}, oned_as="column")
    elif ending == ".mtx":
        scipy.io.mmwrite(stream, _as_double_matrix(values), symmetry="general")
    elif ending == ".csv":
        write_csv(stream, _as_double_matrix(values))
    else:
        return _write_image(stream, ending, values, png_bits)
    return ""


def _write_image(stream: BinaryIO, ending: str, values: Array, png_bits: int) -> str:
    from adjfree.io.images import jpeg, png, tiff  # their libraries are slow to import

    if ending in _TIFF:  # integers would read back scaled
        tiff.write_tiff(stream, values.astype(working_type(values.dtype), copy=False))
        return ""
    image = values[..., 0] if values.shape[2:] == (1,) else values
    if ending in _JPEG:
        return jpeg.write_jpeg(stream, image)
    return png.write_png(stream, image, png_bits)


def _as_double_matrix(values: Array) -> Array:
    """Text is read as doubles, so a float32 needs the digits of the double that equals it."""
    doubles = np.asarray(values, complex if values.dtype.kind == "c" else float)
    return doubles[:, None] if doubles.ndim == 1 else doubles
