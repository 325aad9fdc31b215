"""The same operator, seen with other shapes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array


class View(BlackBox):
    """Shares the evaluations, the sample and the notes of `box`."""

    def __init__(self, box: BlackBox, x_shape: tuple[int, ...], b_shape: tuple[int, ...]) -> None:
        self.box, self.x_shape, self.b_shape = box, x_shape, b_shape
        self.dtype, self.image_type, self.precision = box.dtype, box.image_type, box.precision
        self.memory, self.batch, self.rng = box.memory, box.batch, box.rng
        self.notes, self.is_noisy = box.notes, box.is_noisy
        self.pass_follows = box.pass_follows
        if x_shape == box.x_shape:
            self.geometry = box.geometry

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        return self.box.sample

    @property
    def left(self) -> float:
        return self.box.left

    def evaluate(self, rows: Array) -> Array:
        return self.box.evaluate(rows)

    def pause(self) -> None:
        self.box.pause()


@dataclass(frozen=True)
class Orientation:
    """An array of this `shape` is flipped along the axes `flipped`, then transposed by `order`."""

    shape: tuple[int, ...]
    order: tuple[int, ...]
    flipped: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        axes = list(range(len(self.shape)))
        if sorted(self.order) != axes or not set(self.flipped) <= set(axes):
            raise ValueError(f"{self} names axes that the shape does not have")

    def apply(self, flat: Array) -> Array:
        return np.flip(flat.reshape(self.shape), self.flipped).transpose(self.order).ravel()

    def undo(self, flat: Array) -> Array:
        turned = flat.reshape([self.shape[axis] for axis in self.order])
        return np.flip(turned.transpose(np.argsort(self.order)), self.flipped).ravel()


def hidden_grids(box: BlackBox) -> list[tuple[int, ...]]:
    """The square and the cube that a flat x may be inside the operator."""
    grids = [(round(box.d ** (1 / axes)),) * axes for axes in (2, 3)]
    return [grid for grid in grids if math.prod(grid) == box.d > 1 and len(box.x_shape) == 1]
