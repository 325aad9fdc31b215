"""A state outside a run, to draw directions from any sampler."""

from typing import Any

import numpy as np

from adjfree.core.stop import Limits
from adjfree.engine.calling.meter import Meter
from adjfree.engine.calling.system import Survey, System
from adjfree.engine.memory_plan import DEFAULT_MEMORY
from adjfree.engine.state import RunState
from adjfree.linalg.arrays import Array, epsilon
from adjfree.linalg.objective import Objective
from adjfree.operators.matrix import MatrixOperator


def fresh_state(matrix: Array, rng: Any) -> RunState:
    """The state of a run on A x = (1, …, 1) before its first step."""
    rows, columns = matrix.shape
    system = System(
        Meter(MatrixOperator(matrix), (rows,)),
        Objective(np.ones(rows, matrix.dtype), (columns,)),
        Survey(matrix.dtype, epsilon(matrix.dtype)),
    )
    return RunState(
        system, None, limits=Limits(), memory=DEFAULT_MEMORY, rng=np.random.default_rng(rng)
    )
