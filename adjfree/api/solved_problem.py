"""Makes the `SolvedProblem` of a finished run."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from adjfree.api.learning import learn
from adjfree.core.errors import InputError
from adjfree.core.solved_problem import SolvedProblem
from adjfree.engine.reporting import chosen
from adjfree.engine.state import RunState

_PENALTY_PRODUCTS = 500  # enough for any stencil; a solve takes about as many


def solved_problem(state: RunState, names: tuple[str, ...]) -> SolvedProblem:
    system, objective = state.system, chosen.objective(state)
    matrix = state.model if system.matrix is None else system.matrix
    is_of_use = matrix is not None and objective.is_penalised
    operators = tuple(
        each if sparse.issparse(each) else _model_of(each, state) if is_of_use else None
        for each in objective.operators
    )
    return SolvedProblem(
        replace(
            objective,
            b=objective.b.copy(),
            operators=operators,
            noise_level=state.limits.stated_noise,
        ),
        system.geometry,
        state.x,
        state.residual[: system.data_rows] if state.fresh else None,
        system.data_type,
        system.precision,
        matrix,
        state.model_room,
        names,
        system.survey.is_linear,
    )


def _model_of(operator: Any, state: RunState) -> Any:
    """A copy of a penalty's operator that holds only numbers, or None if that would be dear."""
    try:
        model = learn(
            lambda x: operator @ np.ravel(x),
            state.system.x_shape,
            memory=state.model_room,
            max_evals=_PENALTY_PRODUCTS,
            rng=0,
        )
    except InputError:
        return None
    if model.calls_operator or not model.exact:
        return None
    return model if model.matrix is None else sparse.csr_array(model.matrix)
