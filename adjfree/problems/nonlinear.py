"""A user's own simulator, which need not be linear."""

from dataclasses import dataclass

import numpy as np

from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array
from adjfree.problems.base import Instance, Problem
from adjfree.problems.function import read_beside, read_data
from adjfree.problems.named_function import NamedFunction


@dataclass(frozen=True)
class NonlinearProblem(Problem):
    """Your nonlinear function, as model.py:forward, with b from a file and a start x0."""

    function: str
    rhs: str
    x0: tuple[float, ...] | float | str
    x_shape: tuple[int, ...] | int | None = None
    x_scale: tuple[float, ...] | float | str | None = None
    diff_step: float | None = None
    jvp: str | None = None
    rhs_variable: str | None = None
    batched: bool = False
    missing: bool = False

    def __post_init__(self) -> None:
        for name in filter(None, (self.function, self.jvp)):
            NamedFunction(name)
        if self.x_shape is not None:
            checks.shape("x_shape", self.x_shape)

    def build(self) -> Instance:
        b, source = read_data(self.rhs, self.rhs_variable, missing=self.missing)
        about = [self.function, source]
        x0 = self._shaped(np.atleast_1d(_numbers("x0", self.x0, about)))
        forward = NamedFunction(self.function)
        _ = forward.function  # a wrong name fails here, not in the solver or on a worker
        derivatives = {
            "jvp": NamedFunction(self.jvp).function if self.jvp else None,
            "x_scale": None if self.x_scale is None else _numbers("x_scale", self.x_scale, about),
            "diff_step": self.diff_step,
        }
        return Instance(
            forward, b, ", ".join(about), x0.shape, x0, batched=self.batched, nonlinear=derivatives
        )

    def _shaped(self, x0: Array) -> Array:
        if self.x_shape is None:
            return x0
        shape = checks.shape("x_shape", self.x_shape)
        if x0.size not in (1, np.prod(shape)):
            raise InputError(f"x0 has the shape {x0.shape}, but x_shape is {shape}")
        return np.resize(x0, shape)


def _numbers(name: str, given: tuple[float, ...] | float | str, about: list[str]) -> Array:
    return read_beside(name, given, about) if isinstance(given, str) else np.array(given, float)
