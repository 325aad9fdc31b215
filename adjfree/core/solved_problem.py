"""What a result remembers of its problem, for error bars and pictures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adjfree.core.geometry import Geometry
from adjfree.linalg.arrays import Array
from adjfree.linalg.objective import Objective


@dataclass(frozen=True, eq=False)
class SolvedProblem:
    """Near x, the misfit of y is ‖w·matrix (y − x) − residual‖², whether or not A is linear.

    It can be pickled, and leads to no code of the user's.

    Attributes
    ----------
    objective
        A penalty that came as an operator is replaced by a model of it, or by None if it has none.
        The noise level has no safety factor.
    x
        The answer, flat and in the type of the run.
    residual
        w·(b − A x) from an evaluation, in the type of x: two rows for a complex datum if x is real.
        None if the run ended without one.
    data_type, precision
        The type of A x, and the relative error of an evaluation.
    matrix
        A or its Jacobian, without weights: an array, a sparse array or a `Model`. None if the run
        has only called A and its guide or adjoint.
    memory
        The bytes that the run was allowed for a model and its factors.
    names
        Of the unknowns, if they came with labels.
    """

    objective: Objective
    geometry: Geometry
    x: Array
    residual: Array | None
    data_type: np.dtype[Any]
    precision: float
    matrix: Any
    memory: int
    names: tuple[str, ...] = ()
    is_linear: bool = True
