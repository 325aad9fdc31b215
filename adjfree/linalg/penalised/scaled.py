"""From a problem in the user's units and types to a real one of size 1, and back."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.penalised.problem import Problem
from adjfree.linalg.penalised.terms import Term, power_of_two
from adjfree.linalg.stacking import joined, over_the_reals, split, stacked

_EXTREME = 1e60  # a strength beyond this acts as this does, and its powers would overflow


class Scaled:
    """‖A x − b‖² + damp²‖x‖² + strength·R(x), as a `Problem` whose strength is yet to be set.

    R is made of `operators`, as a `Penalty` defines it. x is complex if b is. All units are powers
    of two, so a bound that holds in one set of units holds exactly in the other.
    """

    def __init__(
        self,
        A: Any,
        b: Array,
        x_shape: tuple[int, ...],
        *,
        damp: float = 0.0,
        bounds: tuple[Array, Array] | None = None,
        operators: Sequence[Any] = (),
        quadratic: bool = True,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        self.is_complex = b.dtype.kind == "c"
        grid = (2, *x_shape) if self.is_complex else x_shape
        data = Term(over_the_reals(A, complex_unknowns=self.is_complex), grid, pause)
        size = norm(b)
        if bounds is not None:  # they may keep x far from anything that b suggests
            size = max(size, data.unit * norm(np.clip(0.0, *bounds)))
        self.b_unit = power_of_two(size)
        self.x_unit = self.b_unit / data.unit
        if bounds is not None:
            with np.errstate(over="ignore"):
                bounds = bounds[0] / self.x_unit, bounds[1] / self.x_unit
        self.problem = Problem(data, self.inward_data(b), damp / data.unit, bounds=bounds)
        self._strength_units = 1.0, 1.0  # their product may be beyond the range of a float
        if operators:
            whole = stacked(operators)
            L = Term(over_the_reals(whole, complex_unknowns=self.is_complex), grid, pause)
            parts = 0 if quadratic else L.m // operators[0].shape[0]
            self.problem = dataclasses.replace(
                self.problem, L=L, parts=parts, shrinks_x=not quadratic and _is_identity(whole)
            )
            ratio = data.unit / L.unit
            self._strength_units = ratio, ratio if quadratic else self.b_unit

    def inward_strength(self, strength: float) -> float:
        first, second = self._strength_units
        return min(max(strength / first / second, 1 / _EXTREME), _EXTREME)

    def outward_strength(self, scaled: float) -> float:
        first, second = self._strength_units
        return scaled * first * second

    def inward_data(self, b: Array) -> Array:
        return np.asarray((split(b) if self.is_complex else b) / np.float64(self.b_unit))

    def inward(self, x: Array) -> Array:
        return np.asarray((split(x) if self.is_complex else x) / np.float64(self.x_unit))

    def outward(self, x: Array) -> Array:
        return joined(x * self.x_unit) if self.is_complex else x * self.x_unit

    def outward_data(self, b: Array) -> Array:
        return joined(b * self.b_unit) if self.is_complex else b * self.b_unit


def _is_identity(matrix: Any) -> bool:
    if not sparse.issparse(matrix) or matrix.shape != (matrix.nnz, matrix.nnz):
        return False
    return bool((matrix.diagonal() == 1).all())
