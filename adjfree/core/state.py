"""A run, as a strategy sees it."""

from typing import Any

import numpy as np

from adjfree.linalg.arrays import Array


class State:
    """The state of a run. Strategies read these attributes, and write only to `notes`.

    Attributes
    ----------
    x, residual
        The iterate and the running b − A x, both flat. Weights multiply the residual; damping
        and a quadratic penalty add rows to it.
    residual_norm, iteration, dim
        ‖residual‖, the steps taken, and the number of unknowns.
    rng
        The only source of randomness that a strategy may use.
    notes
        A strategy's memory, under a key of its own: arrays, numbers, strings, and lists and
        dicts of them. It survives a checkpoint.
    """

    x: Array
    residual: Array
    residual_norm: float
    iteration: int
    dim: int
    rng: np.random.Generator
    notes: dict[str, Any]
