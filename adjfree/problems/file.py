"""A matrix from a file."""

from dataclasses import dataclass
from pathlib import Path

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.io.paths import user_path
from adjfree.problems.base import Instance, Problem
from adjfree.problems.notes import mask_gaps, with_notes
from adjfree.problems.synthetic import generator


@dataclass(frozen=True)
class FileProblem(Problem):
    """A matrix from a file; b from `rhs`, else the file's own, else from a planted solution."""

    matrix: str
    rhs: str | None = None
    variable: str | None = None
    rhs_variable: str | None = None
    planted: bool = False
    seed: int = 0
    missing: bool = False

    def __post_init__(self) -> None:
        checks.count("seed", self.seed)
        if self.planted and (self.rhs or self.rhs_variable):
            raise InputError("planted=true makes its own right-hand side; drop it or the rhs")

    def build(self) -> Instance:
        # The readers are slow to import, and checking a config does not need them.
        from adjfree.io.reading import read_system, read_vector

        path = user_path(self.matrix)
        source = user_path(self.rhs) if self.rhs else path
        column = self.rhs_variable if _is_same_file(source, path) else None
        stored = read_system(path, self.variable, missing=self.missing, rhs_variable=column)
        rows, columns = stored.matrix.shape
        notes: list[str] = []
        if self.rhs or self.rhs_variable:
            b = read_vector(source, self.rhs_variable, rows, missing=self.missing, notes=notes)
            truth, origin = None, f"b from {source.name}"
        elif stored.rhs is not None and not self.planted:
            b, truth, origin = stored.rhs, stored.solution, "the file's own b"
        else:
            truth = generator(self.seed).standard_normal(columns)
            b, origin = stored.matrix @ truth, "b from a planted normal solution"
        b = mask_gaps(b, notes)
        description = f"{with_notes(path.name, stored.note)}, {with_notes(origin, *notes)}"
        return Instance(stored.matrix, b, description, truth=truth, names=stored.column_names)


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:  # the reader names the cause
        return False
