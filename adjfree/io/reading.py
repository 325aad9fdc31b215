"""Read a matrix, a vector or an N-d array from a user's file.

The formats are Matrix Market, .mat, .npy, .npz and tables of text, each perhaps compressed.
Every result is finite and of a float or complex type. Anything else raises an InputError that
names the file, the cause and, in a text file, the line.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adjfree.io.detection import open_variables
from adjfree.io.faults import Fault, blaming
from adjfree.io.table.cells import Wanted
from adjfree.io.variables import Variable, choose
from adjfree.linalg.arrays import Array


@dataclass(frozen=True)
class StoredSystem:
    """A matrix (an ndarray or a CSR array), with the file's own vectors if it has any."""

    matrix: Any
    rhs: Array | None = None
    solution: Array | None = None
    note: str = ""  # for the user: what was chosen, left out or unusual


def read_system(path: str | os.PathLike[str], variable: str | None = None) -> StoredSystem:
    """The matrix called `variable`; else SuiteSparse's Problem.A, or the only matrix."""
    path = Path(path).expanduser()
    with blaming(path), open_variables(path, Wanted("matrix")) as variables:
        chosen = choose(variables, variable, lambda each: len(each.shape) == 2, "a matrix", "A")
        matrix = chosen.load()
        notes = [chosen.note]
        struct, dot, field = chosen.name.rpartition(".")
        rhs = solution = None
        if struct != "Problem" or field == "A":
            others = [each for each in variables if each is not chosen]
            rhs = _companion(others, f"{struct}{dot}b", matrix.shape[0], notes)
            # Outside the collections' struct, an x is as likely to be a grid as a solution.
            if struct == "Problem" and rhs is not None:
                solution = _companion(others, "Problem.x", matrix.shape[1], notes)
        return StoredSystem(matrix, rhs, solution, " ".join(filter(None, notes)))


def read_vector(
    path: str | os.PathLike[str], variable: str | None = None, length: int | None = None
) -> Array:
    """A row or a column, as a 1-D array. `variable` names a variable, or a column of a table.

    Give `length` where it is known: it picks among variables, and settles doubts about a header.
    """
    path = Path(path).expanduser()
    wanted = "a vector" if length is None else f"a vector of length {length}"
    with blaming(path), open_variables(path, Wanted("vector", length, variable)) as variables:
        chosen = choose(
            variables, variable, lambda v: v.is_vector and length in (None, v.size), wanted, "b"
        )
        vector: Array = chosen.load(dense=True)
        return vector.reshape(-1)


def read_array(path: str | os.PathLike[str], variable: str | None = None) -> Array:
    """A dense array in its stored shape. Outside .npy and .npz, a row or column is a vector."""
    path = Path(path).expanduser()
    with blaming(path), open_variables(path, Wanted("array", None, variable)) as variables:
        chosen = choose(variables, variable, lambda each: True, "the array", "b")
        array: Array = chosen.load(dense=True)
        is_line = array.ndim == 2 and chosen.is_vector and not chosen.has_exact_shape
        return array.reshape(-1) if is_line or not array.ndim else array


def _companion(
    variables: Sequence[Variable], name: str, length: int, notes: list[str]
) -> Array | None:
    """The vector stored beside a matrix. A useless one is noted, and does not cost the matrix."""
    variable = next((each for each in variables if each.name == name), None)
    if variable is None:
        return None
    is_whole = variable.is_vector and variable.size == length
    if not is_whole and not (len(variable.shape) == 2 and variable.shape[0] == length):
        notes.append(f"The file's {variable} does not fit the matrix.")
        return None
    try:
        array: Array = variable.load(dense=True)
    except Fault as fault:
        notes.append(f"The file's {name} is of no use: {fault}")
        return None
    if is_whole:
        return array.reshape(-1)
    notes.append(f"Of the file's {variable}, the first column is taken.")
    return array[:, 0].copy()
