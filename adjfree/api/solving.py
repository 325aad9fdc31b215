"""`solve`."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adjfree.api import choices, containers, setup
from adjfree.api import knowledge as known
from adjfree.api.bounds import remark_on_pairs
from adjfree.api.geometry import checked_geometry
from adjfree.api.real_linear import also_over_the_reals
from adjfree.checkpoint.autosave import Autosave
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.result import Result
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.core.stop import Progress, StopCriterion
from adjfree.core.structure import Structure
from adjfree.engine.loop import Engine
from adjfree.engine.memory import parse_memory
from adjfree.engine.outcome import run
from adjfree.engine.progress import progress_bar
from adjfree.engine.solver import Solver
from adjfree.engine.state import RunState
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array, norm
from adjfree.operators import deadline
from adjfree.operators.convert import as_operator
from adjfree.stops.accuracy import DEFAULT_TOLERANCE


@also_over_the_reals
def solve(
    A: Any,
    b: ArrayLike,
    x_shape: int | Sequence[int] | None = None,
    x0: ArrayLike | None = None,
    *,
    solver: str | Solver = "auto",
    sampler: str | Sampler = "normal",
    step: str | StepRule | None = None,
    stop: StopCriterion | None = None,
    rtol: float | None = DEFAULT_TOLERANCE,
    atol: float = 0.0,
    gtol: float | None = DEFAULT_TOLERANCE,
    noise_level: float | None = None,
    maxiter: int | None = None,
    max_evals: int | None = None,
    max_seconds: float | None = None,
    damp: float = 0.0,
    memory: int | str | None = None,
    guide: Callable[[Array], Any] | None = None,
    rng: int | np.random.Generator | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    truth: ArrayLike | None = None,
    adjoint: Callable[[Array], Any] | None = None,
    model: Model | None = None,
    structure: str | Structure = "auto",
    weights: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    penalty: Any = None,
    strength: float | str = "auto",
    channel_axis: int | None = None,
) -> Result:
    """Minimise ‖w·(A x − b)‖² + damp²‖x‖² + strength·R(x) for an A that need only be callable.

    Parameters
    ----------
    A
        An array, a sparse matrix, a SciPy or PyLops operator, an `Operator`, or a function from
        arrays of shape `x_shape` to arrays of the shape of `b`.
    x_shape, x0
        The shape of x, and the starting point, by default 0. A function needs one of them.
        A real `x0` keeps x real, whatever the data.
    solver
        "auto", "probe", "capture", "guided", "rd", "sgdas", "landweber", "tfqmr", "cgs", a
        plugin's name, or an object.
    sampler
        The directions of "rd" and "sgdas": "normal", "spherical", "rademacher", "coordinate",
        "weighted", a plugin's name, or an object.
    step, stop
        In place of the solver's own step rule, and of the four tolerances.
    rtol, atol
        Stop at ‖r‖ ≤ max(rtol ‖b‖, atol). Unless set, rtol and gtol are 1e-6, or what the
        precision of the evaluations allows.
    gtol
        Stop at |⟨aⱼ, r⟩| ≤ gtol ‖aⱼ‖ ‖r‖ for every column aⱼ; 0 switches it off.
    noise_level
        The norm of the noise in b: stop at ‖r‖ ≤ 1.001 · noise_level.
    maxiter, max_evals, max_seconds
        Budgets. Without any, max(100,000, 1000 d) evaluations are allowed.
    memory
        The solver's working memory, in bytes or as text like "1GB". By default 256 MB, or the
        few vectors that a larger problem needs, and for a model of A a quarter of the free memory.
    guide
        A function from the shape of `b` to `x_shape` that is roughly Aᵀ or A⁻¹.
    rng
        A seed or a NumPy generator.
    callback
        Called with a `Progress` after each iteration.
    progress
        Show a progress bar.
    checkpoint
        A file that keeps the state. The same call again resumes from it.
    truth
        The solution, if known; `Result.history.errors` then holds the distance to it.
    adjoint
        Aᴴ, from the shape of `b` to `x_shape`. It is tested, and serves as a guide if inexact.
    model, structure
        A `Model` from `learn` or an earlier result, which is tested against A; and the structure
        to learn, as for `learn`.
    weights
        In the shape of `b`; they multiply the residual. Where one is 0, b may be NaN.
    bounds
        (low, high) for x: numbers or arrays, with None or ±inf for an open side.
    penalty, strength
        R: "ridge", "smooth", "tv", "l1", a matrix or operator L for ‖L x‖², or a `Penalty`.
        A `strength` of "auto" meets `noise_level`, or is estimated from the data.
    channel_axis
        An axis of x, such as colour, along which "smooth" and "tv" take no differences.

    Raises
    ------
    InputError
        For bad input. Not converging is no exception: see `Result.converged`.
    OperatorError, Interrupted
        If A fails, and on Ctrl-C. Their `result` holds the best x so far.

    Examples
    --------
    >>> result = solve(np.cumsum, [1, 3, 6], x_shape=3)
    >>> result.converged, result.x.round(6)
    (True, array([1., 2., 3.]))
    """
    method: Solver = choices.strategy("solver", solver, Solver)
    source: Sampler = choices.strategy("sampler", sampler, Sampler)
    rule: StepRule | None = None if step is None else choices.strategy("step", step, StepRule)
    if rule is not None and not method.takes_step:
        raise InputError(f"the solver {method.name} takes no step=; rd and sgdas do")
    tolerances = choices.tolerances(rtol, atol, gtol, noise_level)
    criterion = tolerances if stop is None else choices.strategy("stop", stop, StopCriterion)
    criterion = choices.with_budgets(criterion, maxiter, max_evals, max_seconds)
    generator, seed = choices.generator(rng)
    damp = checks.number("damp", damp)
    stated = None if memory is None else parse_memory(memory)
    for name, function in (("guide", guide), ("adjoint", adjoint), ("callback", callback)):
        if function is not None:
            checks.function(name, function)
    learning = choices.learning_options(method, model, structure, checkpoint)

    given = containers.plain(
        A,
        b,
        x0,
        weights=weights,
        bounds=bounds,
        penalty=penalty,
        truth=truth,
        guide=guide,
        adjoint=adjoint,
    )
    start = None if given.x0 is None else checks.finite_array("x0", given.x0)
    operator, shape = as_operator(given.A, x_shape, start, given.layout)
    geometry = checked_geometry(shape, channel_axis)
    data, knowledge = known.checked(
        given.b,
        geometry,
        weights=given.weights,
        bounds=given.bounds,
        penalty=given.penalty,
        strength=strength,
    )
    choices.check_ability(method, knowledge)
    setup.check_data_shape(operator, data)
    solution = None if given.truth is None else setup.flat_truth(given.truth, shape)
    operator, taken = setup.speed_up(operator, data, start, setup.spare_memory(operator, stated))
    meter = setup.budgeted_meter(operator, data.shape, criterion._limits(0.0))

    with np.errstate(all="ignore"), ExitStack() as stack:  # overflow is looked for where it counts
        stack.enter_context(deadline.set_by(meter))
        system = setup.build_system(
            meter,
            data,
            start,
            shape,
            damp=damp,
            guide=given.guide,
            adjoint=given.adjoint,
            knowledge=knowledge,
            geometry=geometry,
        )
        known.check_unknowns(knowledge, system.dtype)
        criterion = criterion._for_precision(system.precision)
        state = RunState(
            system,
            setup.feasible_start(system, start),
            limits=criterion._limits(norm(system.b)),
            memory=choices.memory_for(method, system, stated) - taken,
            model_memory=choices.memory_for_model(method, stated),
            learning=learning,
            rng=generator,
            truth=solution,
        )
        state.remark(remark_on_pairs(bounds, shape))
        save = None
        if checkpoint is not None:
            used = source if method.takes_sampler else None
            identity = {"solver": method, "sampler": used, "step": rule, "rng": seed}
            save = Autosave(checkpoint, state, {**identity, "guide": guide is not None}).save
        if progress:
            stack.enter_context(progress_bar(state))
        stack.enter_context(meter.signals.held(sigterm=save is not None))
        engine = Engine(state, criterion, callback)
        return run(engine, lambda: method.run(engine, source, rule), save)
