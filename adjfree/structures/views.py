"""The same operator, seen with other shapes."""

import math

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array


class View(BlackBox):
    """Shares the evaluations, the sample and the notes of `box`."""

    def __init__(self, box: BlackBox, x_shape: tuple[int, ...], b_shape: tuple[int, ...]) -> None:
        self.box, self.x_shape, self.b_shape = box, x_shape, b_shape
        self.dtype, self.image_type, self.precision = box.dtype, box.image_type, box.precision
        self.memory, self.batch, self.rng = box.memory, box.batch, box.rng
        self.notes, self.sample = box.notes, box.sample

    @property
    def left(self) -> float:
        return self.box.left

    def evaluate(self, rows: Array) -> Array:
        return self.box.evaluate(rows)

    def pause(self) -> None:
        self.box.pause()


def hidden_grids(box: BlackBox) -> list[tuple[int, ...]]:
    """The square and the cube that a flat x may be inside the operator."""
    grids = [(round(box.d ** (1 / axes)),) * axes for axes in (2, 3)]
    return [grid for grid in grids if math.prod(grid) == box.d > 1 and len(box.x_shape) == 1]
