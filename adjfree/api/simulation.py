"""The course of a nonlinear solve, once its arguments are gathered."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from adjfree.api import containers, real_linear
from adjfree.api.arguments import RunOptions, Statement, Strategies
from adjfree.api.objective import check_unknowns
from adjfree.api.preparation import Prepared, in_arrays, prepare, prepare_operator
from adjfree.api.presentation import presenting_x
from adjfree.api.running import budgeted, run_solver
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.result import Result
from adjfree.core.stop import StopCriterion
from adjfree.engine.calling.system import Survey, System
from adjfree.io.paths import user_path
from adjfree.learning.journal import digest
from adjfree.linalg.arrays import Array, epsilon, working_type
from adjfree.linalg.real_form import joined
from adjfree.nonlinear.kinds import Hints
from adjfree.nonlinear.replay import Replay
from adjfree.nonlinear.simulator import Jvp, Simulator
from adjfree.nonlinear.solver import NonlinearSolver


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The arguments of `solve_nonlinear` of these names."""

    jvp: Callable[[Any, Any], Any] | None
    x_scale: Any
    diff_step: float | None


def solve_simulation(
    statement: Statement,
    derivatives: Derivatives,
    strategies: Strategies,
    stop: StopCriterion,
    options: RunOptions,
) -> Result:
    """Complex unknowns become pairs of real ones."""
    problem = prepare(statement, stop)
    assert problem.x0 is not None
    check_unknowns(problem.objective, problem.x0.dtype)
    x_scale, jvp = _flat_scales(statement, problem, derivatives.x_scale), None
    if derivatives.jvp is not None:
        jvp = _flat_jvp(statement, problem, derivatives.jvp)
    packing, width = problem.geometry.packing, 2 if problem.x0.dtype.kind == "c" else 1
    parts = [slice(0, problem.x0.size)] if packing is None else packing.slices
    parts = [slice(width * part.start, width * part.stop) for part in parts]
    hints = Hints(x_scale.repeat(width), derivatives.diff_step, strategies.structure, parts)
    if width == 1:
        return _solve(problem, jvp, hints, strategies, stop, options)
    in_pairs, users_x = real_linear.prepared_in_pairs(problem)
    jvp_of_pairs = jvp and (lambda x, v: jvp(joined(x), joined(v)))
    run = partial(_solve, in_pairs, jvp_of_pairs, hints, strategies, stop)
    return presenting_x(users_x, run, options)


def _solve(
    problem: Prepared,
    jvp: Jvp | None,
    hints: Hints,
    strategies: Strategies,
    stop: StopCriterion,
    options: RunOptions,
) -> Result:
    assert problem.x0 is not None
    objective, x_type = problem.objective, working_type(problem.x0.dtype)
    simulator = Simulator(problem.operator, objective, x_type, jvp)
    x0, seed = (
        simulator.feasible(problem.x0.astype(float).ravel()),
        int(options.rng.integers(1 << 62)),
    )
    with budgeted(simulator, stop):
        simulator.start(x0, _replay(problem, x0, seed, options))
        survey = Survey(simulator.image_type, epsilon(x0.dtype), is_linear=False)
        system = System(simulator, objective, survey, real_unknowns=True, geometry=problem.geometry)
        rng = np.random.default_rng(seed if simulator.replay is None else simulator.replay.seed)
        run = partial(
            run_solver,
            system,
            replace(problem, x0=x0, geometry=replace(problem.geometry, packing=None)),
            replace(strategies, solver=NonlinearSolver(simulator, hints)),
            stop,
        )
        unpack = np.asarray if problem.geometry.packing is None else problem.geometry.packing.unpack
        options = replace(options, rng=rng, checkpoint=None)
        return presenting_x(lambda x: unpack(x.astype(x_type, copy=False)), run, options)


def _replay(
    problem: Prepared, x0: Array, seed: int, options: RunOptions
) -> Callable[[np.dtype[Any]], Replay] | None:
    """What opens the checkpoint once the type of the images is known."""
    if options.checkpoint is None:
        return None
    if not isinstance(options.checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint must be a path, not {options.checkpoint!r}")
    objective = problem.objective
    identity = {
        "unknowns": len(x0),
        "x0": digest(x0).hex(),
        "b": digest(np.ascontiguousarray(objective.b)).hex(),
        "damp": objective.damp,
        **objective.identity(),
    }
    return partial(Replay, user_path(options.checkpoint), identity, seed)


def _flat_scales(statement: Statement, problem: Prepared, x_scale: Any) -> Array:
    """NaN stands for a scale that is to be estimated."""
    shape = problem.geometry.shape
    if x_scale is None:
        return np.full(problem.operator.shape[1], np.nan)
    if problem.x_parts is not None:
        flat = problem.x_parts.broadcast("x_scale", x_scale, np.nan)
    else:
        plain = containers.like_x0("x_scale", x_scale, in_arrays(statement))
        flat = checks.broadcast("x_scale", plain, shape, "x")
    if (is_bad := (flat <= 0) | np.isinf(flat)).any():
        raise InputError(
            f"x_scale must be positive and finite, but holds {flat[is_bad][0]}, "
            f"{checks.first_index(is_bad, shape)}"
        )
    return flat


def _flat_jvp(statement: Statement, problem: Prepared, jvp: Callable[[Any, Any], Any]) -> Jvp:
    """At any one x, jvp is a function of v that takes and returns what f does."""
    geometry, place = problem.geometry, list[Any]()
    unpack = np.asarray if geometry.packing is None else geometry.packing.unpack
    along = prepare_operator(in_arrays(replace(statement, A=lambda v: jvp(place[0], v))))[0]

    def flat_jvp(x: Array, v: Array) -> Array:
        place[:] = [unpack(x.reshape(geometry.shape))]
        return along.apply(v)

    return flat_jvp
