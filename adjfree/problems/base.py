"""The interface for problems."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from adjfree.linalg.arrays import Array


@dataclass(frozen=True, eq=False)
class Instance:
    """A problem that is ready to solve.

    Attributes
    ----------
    operator
        Anything that `adjfree.solve` takes as A. A function needs `x_shape`.
    b
        The data. Missing values are masked.
    description
        One line for the summary: what A is and where b came from.
    truth
        The x that made the data, if it is known.
    noise_level
        The norm of the noise in b, if it is known.
    batched
        True if `operator` is a function that takes a whole batch at once.
    guide, adjoint, points
        As for `adjfree.solve`.
    nonlinear
        None for a linear `operator`. Otherwise it goes to `adjfree.solve_nonlinear`, which needs
        `x0`, and this holds any of the keywords `jvp`, `x_scale` and `diff_step`.
    names
        One for each unknown, or none. They are printed with their values and standard errors.
    """

    operator: Any
    b: Array
    description: str = ""
    x_shape: tuple[int, ...] | None = None
    x0: Array | None = None
    truth: Array | None = None
    noise_level: float | None = None
    guide: Callable[[Array], Any] | None = None
    batched: bool = False
    adjoint: Callable[[Array], Any] | None = None
    nonlinear: dict[str, Any] | None = None
    points: Array | None = None
    names: tuple[str, ...] = ()


class Problem(ABC):
    """A recipe for a problem: a frozen dataclass whose fields become `problem.field=...`."""

    @abstractmethod
    def build(self) -> Instance:
        """Generate or read the data. The same fields give the same instance."""
