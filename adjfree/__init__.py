"""Least squares when the linear map can only be called. Start with `solve`."""

from adjfree import samplers, solvers, steps, stops
from adjfree.api.error_bars import uncertainty
from adjfree.api.inspection import OperatorReport, check_operator, estimate_norm
from adjfree.api.learning import learn
from adjfree.api.many import solve_many
from adjfree.api.nonlinear import solve_nonlinear
from adjfree.api.solving import solve
from adjfree.core.batch import Batch
from adjfree.core.errors import InputError, Interrupted, OperatorError
from adjfree.core.operator import Operator
from adjfree.core.penalty import Penalty, StrengthCurve
from adjfree.core.result import History, Result, Status
from adjfree.core.sampler import RandomSampler, Sampler
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.core.stop import Progress, StopCriterion
from adjfree.core.structure import BlackBox, Fit, Forecast, Structure
from adjfree.engine.solver import Method
from adjfree.learning.model import Model
from adjfree.operators.function import FunctionOperator
from adjfree.operators.parallel import ParallelOperator
from adjfree.plotting import plot
from adjfree.posterior.spread import Uncertainty

__all__ = [
    "Batch",
    "BlackBox",
    "Fit",
    "Forecast",
    "FunctionOperator",
    "History",
    "InputError",
    "Interrupted",
    "Method",
    "Model",
    "Operator",
    "OperatorError",
    "OperatorReport",
    "ParallelOperator",
    "Penalty",
    "Progress",
    "RandomSampler",
    "Result",
    "Sampler",
    "State",
    "Status",
    "StepRule",
    "StopCriterion",
    "StrengthCurve",
    "Structure",
    "Uncertainty",
    "check_operator",
    "estimate_norm",
    "learn",
    "plot",
    "samplers",
    "solve",
    "solve_many",
    "solve_nonlinear",
    "solvers",
    "steps",
    "stops",
    "uncertainty",
]
