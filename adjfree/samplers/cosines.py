"""Smooth directions for an image or a long signal, when the memory holds no basis."""

from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np

from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array
from adjfree.linalg.cosines import by_frequency


@dataclass(eq=False)
class CosineOrder(Record):
    key: ClassVar[str] = "cosines"
    order: Array | None = None
    used: int = 0


@dataclass(frozen=True)
class Cosines(Sampler):
    """The basis of the discrete cosine transform over `x_shape`, from the lowest frequency up.

    A few rough directions would leave x further from a smooth solution than 0 is. On any other
    problem, these are as good as those.
    """

    independent: ClassVar[bool] = True

    def directions(self, state: State, count: int) -> Array:
        assert isinstance(state, RunState)
        shape, record = state.system.x_shape, state.record(CosineOrder)
        if record.order is None:
            record.order = by_frequency(shape)
        chosen = record.order.take(range(record.used, record.used + count), mode="wrap")
        record.used += count
        return np.array([_cosine(shape, np.unravel_index(index, shape)) for index in chosen])


def _cosine(shape: tuple[int, ...], waves: tuple[np.intp, ...]) -> Array:
    axes = [np.cos(np.pi * k / n * (np.arange(n) + 0.5)) for n, k in zip(shape, waves, strict=True)]
    return reduce(np.multiply.outer, axes).ravel()
