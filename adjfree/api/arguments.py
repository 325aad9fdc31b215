"""The records into which `solve` and its relatives gather their arguments."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adjfree.api import choices
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.core.stop import Progress
from adjfree.core.structure import Structure
from adjfree.engine.memory_plan import parse_memory
from adjfree.engine.solver import Solver
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array
from adjfree.operators.annotated import Annotated
from adjfree.operators.parts import Parts

ArrayOrParts = ArrayLike | Mapping[Any, ArrayLike] | tuple[ArrayLike, ...]


@dataclass(frozen=True, eq=False)
class Statement:
    """The problem as the user states it: the arguments of `solve` of these names, unchecked.

    `layout` is b and x with their labels, masks and units, once the arrays have lost those.
    `x_parts` and `b_parts` tell how x0 and b were packed, if they came as dicts or tuples.
    """

    A: Any
    b: Any = None
    x_shape: int | Sequence[int] | None = None
    x0: Any = None
    truth: Any = None
    guide: Callable[[Array], Any] | None = None
    adjoint: Callable[[Array], Any] | None = None
    weights: Any = None
    bounds: Any = None
    damp: float = 0.0
    penalty: Any = None
    strength: float | str = "auto"
    points: Any = None
    channel_axis: int | None = None
    loss: str = "linear"
    f_scale: float | str = "auto"
    background: Any = 0
    layout: tuple[Annotated, ...] = ()
    x_parts: Parts | None = None
    b_parts: Parts | None = None


@dataclass(frozen=True, eq=False)
class Strategies:
    """The method that is to solve the problem, and what it is told about a model of A."""

    solver: Solver
    sampler: Sampler
    step: StepRule | None
    model: Model | None
    structure: str | Structure

    @classmethod
    def checked(
        cls,
        solver: str | Solver = "auto",
        sampler: str | Sampler = "normal",
        step: str | StepRule | None = None,
        model: Model | None = None,
        structure: str | Structure = "auto",
    ) -> "Strategies":
        method: Solver = choices.strategy("solver", solver, Solver)
        source: Sampler = choices.strategy("sampler", sampler, Sampler)
        rule = None if step is None else choices.strategy("step", step, StepRule)
        name = choices.name_of(method)
        if rule is not None and not method.takes_step:
            raise InputError(f"the solver {name} takes no step=; rd and sgdas do")
        if model is not None and not isinstance(model, Model):
            raise InputError(
                f"model must be a Model from learn, Result.model or Model.load, not a "
                f"{type(model).__name__}; an approximate transpose goes in guide="
            )
        if model is not None and not method.keeps_model:
            raise InputError(f"the solver {name} takes no model=; auto does")
        if structure != "auto":
            choices.strategy("structure", structure, Structure)  # a bad name costs no evaluation
            if method.name != "auto":
                raise InputError(f"the solver {name} takes no structure=; auto does")
        return cls(method, source, rule, model, structure)


@dataclass(frozen=True, eq=False)
class RunOptions:
    """How a run is carried out and watched. `memory` is in bytes, and None unless it was stated.

    `seed` is the number that `rng` was made from, if it was made from one.
    """

    memory: int | None
    rng: np.random.Generator
    seed: int | None
    callback: Callable[[Progress], object] | None
    progress: bool
    checkpoint: str | os.PathLike[str] | None

    @classmethod
    def checked(
        cls,
        memory: int | str | None = None,
        rng: int | np.random.Generator | None = None,
        callback: Callable[[Progress], object] | None = None,
        progress: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> "RunOptions":
        if callback is not None:
            checks.function("callback", callback)
        stated = None if memory is None else parse_memory(memory)
        return cls(stated, *choices.generator(rng), callback, progress, checkpoint)
