"""What a stored run looks like, for those who write one and those who read it."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adjfree.linalg.arrays import Array

VERSION_TAG = "adjfree.layout"
VERSION = "1"
PROCESS_TAG = "adjfree.process"  # identifies the job's process; older runs lack it
SINGLE_RUNS = "adjfree"  # the experiment of the runs that belong to no sweep
SOLUTION = "solution.npy"
STANDARD_ERRORS = "std.npy"
HISTORY = "history.csv"


@dataclass(frozen=True, eq=False)
class Curves:
    """The columns of history.csv. The error is NaN where the truth is unknown."""

    iteration: Array
    evaluations: Array
    seconds: Array
    relative_residual: Array
    relative_error: Array

    @property
    def has_error(self) -> bool:
        return bool(np.isfinite(self.relative_error).any())

    @classmethod
    def read(cls, path: Path) -> "Curves":
        iteration, evaluations, *rest = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T
        return cls(iteration.astype(int), evaluations.astype(int), *rest)


def write_columns(path: Path, columns: dict[str, Array]) -> None:
    with path.open("w", newline="") as stream:
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        csv.writer(stream).writerows([list(columns), *rows])
