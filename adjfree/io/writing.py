"""Write an array in the format that the file's ending names, so that it reads back exactly."""

import math
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
from numpy.typing import ArrayLike, NDArray

from adjfree.core.errors import InputError
from adjfree.io.atomic import atomic_write

# MATLAB loads no larger variable from a version 5 file; a complex double takes 16 bytes.
_MOST_MAT_ENTRIES = (2**31 - 1024) // 16
_ENTRIES_PER_WRITE = 65536


def check_output(path: str | os.PathLike[str], shape: tuple[int, ...] | None = None) -> None:
    """Raise InputError unless an array of this shape can be written to `path`. Changes nothing."""
    path = Path(path).expanduser()
    ending = path.suffix.lower()
    if ending not in _WRITERS:
        raise InputError(f"{path}: the output's name must end in one of {', '.join(_WRITERS)}.")
    if shape is not None and len(shape) > 2 and ending in (".csv", ".mtx"):
        raise InputError(
            f"{path}: a {ending} file holds a vector or a matrix, not an array of shape "
            f"{tuple(shape)}. Use .npy or .mat."
        )
    if shape is not None and ending == ".mat" and math.prod(shape) > _MOST_MAT_ENTRIES:
        raise InputError(
            f"{path}: a .mat output holds at most {_MOST_MAT_ENTRIES:,} entries, "
            f"not {math.prod(shape):,}. Use .npy."
        )
    try:
        _check_place(path)
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of symbolic links
        raise _cannot_write(path, error) from error


def write_array(path: str | os.PathLike[str], array: ArrayLike) -> None:
    """Write `array` as .npy, .csv, .mtx or .mat. A failure leaves an earlier file as it was."""
    path = Path(path).expanduser()
    values = np.atleast_1d(array)
    if values.dtype.kind not in "biufc":
        raise InputError(f"{path}: only numbers can be written, not {values.dtype}.")
    check_output(path, values.shape)
    try:
        with atomic_write(path) as stream:
            _WRITERS[path.suffix.lower()](stream, values)
    except OSError as error:
        raise _cannot_write(path, error) from error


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
    with tempfile.TemporaryFile(dir=target.parent, buffering=0) as trial:
        trial.write(b"\0")


def _cannot_write(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be written: {getattr(error, 'strerror', None) or error}.")


def _write_npy(stream: BinaryIO, values: NDArray[Any]) -> None:
    np.save(stream, values, allow_pickle=False)


def _write_mat(stream: BinaryIO, values: NDArray[Any]) -> None:
    scipy.io.savemat(stream, {"x": values}, oned_as="column")


def _write_mtx(stream: BinaryIO, values: NDArray[Any]) -> None:
    scipy.io.mmwrite(stream, _as_double_matrix(values), symmetry="general")


def _write_csv(stream: BinaryIO, values: NDArray[Any]) -> None:
    matrix = _as_double_matrix(values)
    spell: Callable[[Any], str] = _spell_complex if matrix.dtype.kind == "c" else repr
    step = max(1, _ENTRIES_PER_WRITE // max(1, matrix.shape[1]))
    for start in range(0, len(matrix), step):
        rows = matrix[start : start + step].tolist()
        stream.write("".join(",".join(map(spell, row)) + "\n" for row in rows).encode())


def _spell_complex(value: complex) -> str:
    return f"{value.real!r}{value.imag:+}j"


def _as_double_matrix(values: NDArray[Any]) -> NDArray[Any]:
    """Text is read as doubles, so a float32 needs the digits of the double that equals it."""
    doubles = np.asarray(values, complex if values.dtype.kind == "c" else float)
    return doubles[:, None] if doubles.ndim == 1 else doubles


_WRITERS: dict[str, Callable[[BinaryIO, NDArray[Any]], None]] = {
    ".npy": _write_npy,
    ".csv": _write_csv,
    ".mtx": _write_mtx,
    ".mat": _write_mat,
}
