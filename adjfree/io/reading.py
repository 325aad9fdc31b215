"""Read a matrix, a vector or an N-d array from a user's file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io


@dataclass(frozen=True)
class StoredSystem:
    matrix: Any
    rhs: Any = None
    solution: Any = None
    note: str = ""


def read_system(path: Any, variable: str | None = None) -> StoredSystem:
    if Path(path).suffix == ".mat":
        problem = scipy.io.loadmat(path, simplify_cells=True)["Problem"]
        b, x = (np.ravel(problem[k]) * 1.0 if k in problem else None for k in "bx")
        return StoredSystem(problem["A"], b, x)
    return StoredSystem(read_array(path, variable))


def read_array(path: Any, variable: str | None = None) -> Any:
    suffix = Path(path).suffix
    if suffix == ".csv":
        return np.loadtxt(path, delimiter=",")
    return np.load(path) if suffix == ".npy" else scipy.io.mmread(path)


def read_vector(path: Any, variable: str | None = None, length: int | None = None) -> Any:
    return np.ravel(read_array(path, variable))
