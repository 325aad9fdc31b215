"""From the user's keywords to strategies, a stop criterion and an amount of memory."""

import numbers
from typing import Any

import numpy as np

from adjfree import registry
from adjfree.core.errors import InputError
from adjfree.core.stop import AnyOf, StopCriterion
from adjfree.engine.calling.system import System
from adjfree.engine.memory_plan import DEFAULT_MEMORY
from adjfree.engine.solver import Solver
from adjfree.learning.memory import model_memory
from adjfree.stops.accuracy import DEFAULT_TOLERANCE, Discrepancy, Residual, Stationarity
from adjfree.stops.budgets import MaxEvaluations, MaxIterations, MaxSeconds

# Without a budget: enough for RD on a small problem, and for `probe` at its narrowest.
_DEFAULT_EVALUATIONS, _DEFAULT_PASSES = 100_000, 1000


def strategy(kind: registry.Kind, choice: object, interface: type[Any]) -> Any:
    """An instance, from a name or as it is."""
    if isinstance(choice, str):
        return registry.create(kind, choice)
    if isinstance(choice, interface):
        return choice
    if isinstance(choice, type) and issubclass(choice, interface):
        raise InputError(f"{kind} must be an instance: write {choice.__name__}()")
    raise InputError(f"{kind} must be a name or a {interface.__name__}, not {choice!r}")


def criterion(
    stop: StopCriterion | None = None,
    *,
    rtol: float | None = None,
    atol: float = 0.0,
    gtol: float | None = None,
    noise_level: float | None = None,
    maxiter: int | None = None,
    max_evals: int | None = None,
    max_seconds: float | None = None,
) -> StopCriterion:
    """`stop`, or else the four tolerances, or the end of any budget."""
    rtol, gtol = (DEFAULT_TOLERANCE if given is None else given for given in (rtol, gtol))
    noise = () if noise_level is None else (Discrepancy(noise_level),)
    tolerances = AnyOf((*noise, Residual(rtol, atol), Stationarity(gtol)))
    goal = tolerances if stop is None else strategy("stop", stop, StopCriterion)
    budgets = ((MaxIterations, maxiter), (MaxEvaluations, max_evals), (MaxSeconds, max_seconds))
    given: list[Any] = [(kind, limit) for kind, limit in budgets if limit is not None]
    return AnyOf((goal, *(kind(limit) for kind, limit in given)))


def default_budget(dim: int) -> int:
    """The evaluations allowed when no budget is given."""
    return max(_DEFAULT_EVALUATIONS, _DEFAULT_PASSES * dim)


def generator(rng: Any) -> tuple[np.random.Generator, int | None]:
    """The generator, and its seed if that is a number."""
    try:
        return np.random.default_rng(rng), int(rng) if isinstance(rng, numbers.Integral) else None
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed of at least 0 or a Generator, not {rng!r}") from error


def name_of(solver: Solver) -> str:
    return solver.name or type(solver).__name__


def memory_for_model(solver: Solver, stated: int | None) -> int:
    """What a model may take beyond the working memory: nothing, if that was stated."""
    return model_memory() if solver.keeps_model and stated is None else 0


def memory_for(solver: Solver, system: System, stated: int | None) -> int:
    least = solver.least_memory(system)
    if stated is None:
        return max(DEFAULT_MEMORY, least + least // 2)
    if stated < least:
        raise InputError(
            f"memory is {stated} bytes, but {name_of(solver)} needs at least "
            f"{least} bytes for this problem"
        )
    return stated
