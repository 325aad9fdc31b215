"""Write a matrix as CSV, with every digit."""

from collections.abc import Callable
from typing import IO, Any

from adjfree.linalg.arrays import Array

_ENTRIES_PER_WRITE = 65536  # their text takes a few megabytes


def write_csv(stream: IO[bytes], matrix: Array) -> None:
    spell: Callable[[Any], str] = _spell_complex if matrix.dtype.kind == "c" else repr
    step = max(1, _ENTRIES_PER_WRITE // max(1, matrix.shape[1]))
    for start in range(0, len(matrix), step):
        rows = matrix[start : start + step].tolist()
        stream.write("".join(",".join(map(spell, row)) + "\n" for row in rows).encode())


def _spell_complex(value: complex) -> str:
    return f"{value.real!r}{value.imag:+}j"
