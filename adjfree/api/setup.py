"""From the user's arguments to a System."""

import math
from typing import Any

import numpy as np

from adjfree.api import choices
from adjfree.core import checks
from adjfree.core.operator import Operator
from adjfree.core.stop import Limits
from adjfree.engine.calling.meter import Meter
from adjfree.engine.calling.system import System
from adjfree.engine.memory_plan import DEFAULT_MEMORY
from adjfree.linalg.arrays import Array, real_type, working_type
from adjfree.linalg.objective import Objective
from adjfree.operators.matrix import MatrixOperator
from adjfree.operators.survey import survey_function, survey_matrix

_SOLVER_BYTES = 128  # for each row and column: 16 vectors of doubles


def build_system(meter: Meter, objective: Objective, x0: Array | None, **settings: Any) -> System:
    """Survey the operator. The settings are those of `System`."""
    operator, b = meter.operator, objective.b
    dtype = working_type(b.dtype, operator.dtype, None if x0 is None else x0.dtype)
    real_unknowns = x0 is not None and x0.dtype.kind != "c"
    if isinstance(operator, MatrixOperator):
        survey = survey_matrix(operator.matrix, dtype)
    else:
        survey = survey_function(meter, dtype, real_unknowns=real_unknowns)
    return System(meter, objective, survey, real_unknowns=real_unknowns, **settings)


def set_budgets(meter: Meter, budgets: Limits) -> None:
    meter.max_evals, meter.max_seconds = budgets.max_evals, budgets.max_seconds
    if math.isinf(min(budgets.maxiter, budgets.max_evals, budgets.max_seconds)):
        meter.max_evals = choices.default_budget(meter.operator.shape[1])


def feasible_start(system: System, x0: Array | None) -> Array | None:
    """x0, or 0, moved into the bounds as the unknowns' type can represent them."""
    if (bounds := system.objective.bounds_in(system.dtype)) is None:
        return x0
    start = np.zeros(system.d, system.dtype) if x0 is None else x0.astype(system.dtype).ravel()
    return np.asarray(np.clip(start, *bounds))


def spare_memory(operator: Operator, stated: int | None) -> int:
    """For a faster copy of a matrix: half of the memory, less what any solver needs."""
    return max((stated or DEFAULT_MEMORY) // 2 - _SOLVER_BYTES * sum(operator.shape), 0)


def speed_up(operator: Operator, b: Array, x0: Array | None, spare: int) -> tuple[Operator, int]:
    """A matrix in its fastest form, and the bytes that this takes of `spare`."""
    if not isinstance(operator, MatrixOperator):
        return operator, 0
    dtype = working_type(b.dtype, operator.dtype, None if x0 is None else x0.dtype)
    return operator.prepared(dtype, spare)


def data_shape(
    operator: Operator, x_shape: tuple[int, ...], x0: Array | None = None
) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type of b, where there is no b to tell: by a call, in the type of x0."""
    dtype = working_type(operator.dtype)
    if operator.shape[0] >= 0:
        return (operator.shape[0],), dtype
    ones = np.ones(math.prod(x_shape), real_type(dtype) if x0 is None else working_type(x0.dtype))
    image = checks.finite_array(
        "what the operator returned", Meter(operator, ()).call(operator.apply, ones)
    )
    return image.shape, working_type(image.dtype)
