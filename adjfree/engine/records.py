"""The memory of the built-in strategies."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adjfree.linalg.arrays import Array


@dataclass(eq=False)
class Record:
    """What one built-in strategy remembers; `RunState.record` makes and finds it.

    A checkpoint stores its fields under its `key`, so both are part of that format. The fields
    hold what `State.notes` may hold, and each has a default.
    """

    key: ClassVar[str]
    kinds: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        if "key" in vars(cls):
            Record.kinds[cls.key] = cls


def empty_array() -> Array:
    """For an array field that is not in use."""
    return np.empty(0)
