"""Read a matrix, a vector or an N-d array from a user's file.

`detection` tells the format. Every result is of a float or complex type, and finite unless the
caller allows otherwise. Anything else raises an InputError that names the file, the cause and, in
a text file or a sheet, the line.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from adjfree.io.detection import open_variables
from adjfree.io.faults import Fault, blaming
from adjfree.io.paths import user_path
from adjfree.io.variables import Variable, choose
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array


@dataclass(frozen=True)
class StoredSystem:
    """A matrix (an ndarray or a CSR array), with the file's own vectors if it has any."""

    matrix: Any
    rhs: Array | None = None
    solution: Array | None = None
    note: str = ""  # for the user: what was chosen, left out or unusual
    column_names: tuple[str, ...] = ()  # from a table's header


def read_system(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    missing: bool = False,
    rhs_variable: str | None = None,
) -> StoredSystem:
    """The matrix called `variable`; else SuiteSparse's Problem.A, or the only matrix.

    With `missing`, the file's own right-hand side may hold NaN. If the right-hand side is a
    column of the same table, name it as `rhs_variable`, and it is left out of the matrix.
    """
    path, wanted = user_path(path), Wanted("matrix", name=variable, rhs_name=rhs_variable)
    with blaming(path), open_variables(path, wanted) as variables:
        chosen = choose(variables, variable, lambda each: len(each.shape) == 2, "a matrix", "A")
        matrix = chosen.load(wanted)
        rows, columns = matrix.shape
        notes = [chosen.note]
        struct, dot, field = chosen.name.rpartition(".")
        rhs = solution = None
        if struct != "Problem" or field == "A":
            others = [each for each in variables if each is not chosen]
            rhs = _companion(
                others, f"{struct}{dot}b", Wanted("vector", rows, missing=missing), notes
            )
            # Outside the collections' struct, an x is as likely to be a grid as a solution.
            if struct == "Problem" and rhs is not None:
                solution = _companion(others, "Problem.x", Wanted("vector", columns), notes)
        note = " ".join(filter(None, notes))
        return StoredSystem(matrix, rhs, solution, note, chosen.column_names)


def read_vector(
    path: str | os.PathLike[str],
    variable: str | None = None,
    length: int | None = None,
    *,
    missing: bool = False,
    infinite: bool = False,
    notes: list[str] | None = None,
) -> Array:
    """A row or a column, as a 1-D array. The other arguments are those of `read_array`.

    Give `length` where it is known: it picks among variables, and settles doubts about a header.
    """
    path, wanted = user_path(path), Wanted("vector", length, variable, missing, infinite)
    what = "a vector" if length is None else f"a vector of length {length}"
    with blaming(path), open_variables(path, wanted) as variables:
        chosen = choose(
            variables, variable, lambda v: v.is_vector and length in (None, v.size), what, "b"
        )
        return _load(chosen, wanted, notes).reshape(-1)


def read_array(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    missing: bool = False,
    infinite: bool = False,
    notes: list[str] | None = None,
) -> Array:
    """A dense array in its stored shape; but a row or column of a table or a matrix is a vector.

    Parameters
    ----------
    variable
        The name of a variable, a column, a sheet or a member of an archive.
    missing
        Allow NaN, and return it for an empty cell, a cell like NA and a transparent pixel.
    infinite
        Allow ±inf.
    notes
        A list that receives what the user should know, such as the scale of an image.
    """
    path, wanted = user_path(path), Wanted("array", None, variable, missing, infinite)
    with blaming(path), open_variables(path, wanted) as variables:
        chosen = choose(variables, variable, lambda each: True, "the array", "b")
        array = _load(chosen, wanted, notes)
        is_line = array.ndim == 2 and chosen.is_vector and not chosen.has_exact_shape
        return array.reshape(-1) if is_line or not array.ndim else array


def _load(variable: Variable, wanted: Wanted, notes: list[str] | None) -> Array:
    array: Array = variable.load(wanted)
    if notes is not None and variable.note:
        notes.append(variable.note)
    return array


def _companion(
    variables: Sequence[Variable], name: str, wanted: Wanted, notes: list[str]
) -> Array | None:
    """The vector stored beside a matrix. A useless one is noted, and does not cost the matrix."""
    variable = next((each for each in variables if each.name == name), None)
    if variable is None:
        return None
    is_whole = variable.is_vector and variable.size == wanted.length
    if not is_whole and not (len(variable.shape) == 2 and variable.shape[0] == wanted.length):
        notes.append(f"The file's {variable} does not fit the matrix.")
        return None
    try:
        array: Array = variable.load(wanted)
    except Fault as fault:
        notes.append(f"The file's {name} is of no use: {fault}")
        return None
    if is_whole:
        return array.reshape(-1)
    notes.append(f"Of the file's {variable}, the first column is taken.")
    return array[:, 0].copy()
