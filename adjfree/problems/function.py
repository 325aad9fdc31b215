"""A user's own operator."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance, Problem
from adjfree.problems.named_function import NamedFunction
from adjfree.problems.notes import mask_gaps, with_notes


@dataclass(frozen=True)
class FunctionProblem(Problem):
    """Your function, as model.py:forward or package.module:forward, and b from a file."""

    function: str
    rhs: str
    x_shape: tuple[int, ...] | int | None = None
    x0: str | None = None
    guide: str | None = None
    rhs_variable: str | None = None
    batched: bool = False
    adjoint: str | None = None
    missing: bool = False

    def __post_init__(self) -> None:
        for name in filter(None, (self.function, self.guide, self.adjoint)):
            NamedFunction(name)
        if self.x_shape is not None:
            checks.shape("x_shape", self.x_shape)
        elif self.x0 is None:
            raise InputError("give x_shape, the shape that the function takes, such as [64,64]")

    def build(self) -> Instance:
        b, source = read_data(self.rhs, self.rhs_variable, missing=self.missing)
        about = [self.function, source]
        x0 = read_beside("x0", self.x0, about) if self.x0 else None
        shape = x0.shape if x0 is not None and self.x_shape is None else self.x_shape
        forward = NamedFunction(self.function)
        _ = forward.function  # a wrong name fails here, not in the solver or on a worker
        return Instance(
            forward,
            b,
            ", ".join(about),
            checks.shape("x_shape", shape),
            x0,
            guide=NamedFunction(self.guide).function if self.guide else None,
            batched=self.batched,
            adjoint=NamedFunction(self.adjoint).function if self.adjoint else None,
        )


def read_data(path: str, variable: str | None, *, missing: bool) -> tuple[Array, str]:
    """b with its gaps masked, and a few words on where it came from."""
    notes: list[str] = []
    b = mask_gaps(_read_values(path, variable, missing=missing, notes=notes), notes)
    return b, with_notes(f"b from {Path(path).name}", *notes)


def read_beside(role: str, path: str, about: list[str], *, infinite: bool = False) -> Array:
    """An array other than b. If its reading needs a note, that is added to `about`."""
    notes: list[str] = []
    values = _read_values(path, infinite=infinite, notes=notes)
    if notes:
        about.append(with_notes(f"{role} from {Path(path).name}", *notes))
    return values


def _read_values(path: str, variable: str | None = None, **options: Any) -> Array:
    """`read_array`, but a single row or column is a vector in every format."""
    from adjfree.io.reading import read_array  # slow to import, and checking a config needs none

    array = read_array(Path(path).expanduser(), variable, **options)
    return array.reshape(-1) if array.ndim == 2 and 1 in array.shape else array
