"""From the user's keywords to strategies, a stop criterion and an amount of memory."""

import numbers
import os
from pathlib import Path
from typing import Any

import numpy as np

from adjfree import registry
from adjfree.core.errors import InputError
from adjfree.core.stop import AnyOf, StopCriterion
from adjfree.core.structure import Structure
from adjfree.engine.knowledge import Knowledge
from adjfree.engine.memory import DEFAULT_MEMORY
from adjfree.engine.solver import Solver
from adjfree.engine.state import LearningOptions
from adjfree.engine.system import System
from adjfree.learning.memory import model_memory
from adjfree.learning.model import Model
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


def tolerances(
    rtol: float | None, atol: float, gtol: float | None, noise_level: float | None
) -> StopCriterion:
    rtol, gtol = (DEFAULT_TOLERANCE if given is None else given for given in (rtol, gtol))
    noise = () if noise_level is None else (Discrepancy(noise_level),)
    return AnyOf((*noise, Residual(rtol, atol), Stationarity(gtol)))


def with_budgets(
    stop: StopCriterion, maxiter: int | None, max_evals: int | None, max_seconds: float | None
) -> StopCriterion:
    budgets = ((MaxIterations, maxiter), (MaxEvaluations, max_evals), (MaxSeconds, max_seconds))
    given: list[Any] = [(kind, limit) for kind, limit in budgets if limit is not None]
    return AnyOf((stop, *(kind(limit) for kind, limit in given)))


def default_budget(dim: int) -> int:
    """The evaluations allowed when no budget is given."""
    return max(_DEFAULT_EVALUATIONS, _DEFAULT_PASSES * dim)


def generator(rng: Any) -> tuple[np.random.Generator, int | None]:
    """The generator, and its seed if that is a number."""
    try:
        return np.random.default_rng(rng), int(rng) if isinstance(rng, numbers.Integral) else None
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed of at least 0 or a Generator, not {rng!r}") from error


def learning_options(
    solver: Solver, model: object, structure: str | Structure, checkpoint: object
) -> LearningOptions:
    if model is not None and not isinstance(model, Model):
        raise InputError(
            f"model must be a Model from learn, Result.model or Model.load, not a "
            f"{type(model).__name__}; an approximate transpose goes in guide="
        )
    if model is not None and not solver.keeps_model:
        raise InputError(f"the solver {name_of(solver)} takes no model=; auto does")
    if structure != "auto":
        strategy("structure", structure, Structure)  # a bad name must cost no evaluation
        if solver.name != "auto":
            raise InputError(f"the solver {name_of(solver)} takes no structure=; auto does")
    has_path = isinstance(checkpoint, str | os.PathLike)
    journal = Path(f"{checkpoint}.learning").expanduser() if has_path else None
    return LearningOptions(model, structure, journal)


def check_ability(solver: Solver, knowledge: Knowledge) -> None:
    if knowledge.needs_optimiser and not solver.keeps_model:
        wish = "choose a strength" if knowledge.chooses_strength else "take this penalty"
        wish = wish if knowledge.bounds is None else "keep to bounds"
        raise InputError(f"the solver {name_of(solver)} cannot {wish}; auto and capture can")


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
