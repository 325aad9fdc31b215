"""A state outside a run, to draw directions from any sampler."""

from typing import Any

import numpy as np

from adjfree.core.state import State
from adjfree.core.stop import Limits
from adjfree.engine.meter import Meter
from adjfree.engine.system import Survey, System
from adjfree.linalg.arrays import Array, epsilon
from adjfree.operators.matrix import MatrixOperator

_MEMORY = 2**28


def fresh_state(matrix: Array, rng: Any) -> State:
    """The state of a run on A x = (1, …, 1) before its first step."""
    rows, columns = matrix.shape
    system = System(
        Meter(MatrixOperator(matrix), (rows,)),
        np.ones(rows, matrix.dtype),
        Survey(matrix.dtype, epsilon(matrix.dtype)),
        x_shape=(columns,),
    )
    return State(system, None, limits=Limits(), memory=_MEMORY, rng=np.random.default_rng(rng))
