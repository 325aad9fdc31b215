"""Runs a solver on a prepared problem, with its budgets, checkpoint and progress bar."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from adjfree.api import choices, setup
from adjfree.api.arguments import RunOptions, Strategies
from adjfree.api.preparation import Prepared
from adjfree.api.presentation import presenting_x
from adjfree.api.solved_problem import solved_problem
from adjfree.checkpoint.autosave import Autosave
from adjfree.core.result import Result
from adjfree.core.stop import StopCriterion
from adjfree.engine.calling.meter import Meter
from adjfree.engine.calling.system import System
from adjfree.engine.reporting.outcome import run
from adjfree.engine.reporting.progress import progress_bar
from adjfree.engine.state import LearningOptions, RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.linalg.arrays import norm
from adjfree.operators import deadline


@contextmanager
def budgeted(meter: Meter, stop: StopCriterion) -> Iterator[Meter]:
    """Give the meter the budgets of `stop`. Every evaluation of the run belongs in this block."""
    setup.set_budgets(meter, stop._limits(0.0))
    with np.errstate(all="ignore"), deadline.set_by(meter):  # overflow is looked for later
        yield meter


def run_solver(
    system: System,
    problem: Prepared,
    strategies: Strategies,
    stop: StopCriterion,
    options: RunOptions,
    memory_taken: int = 0,
) -> Result:
    """Start or resume the run. `memory_taken` is the bytes that a copy of the matrix holds."""
    run_with = partial(_run, system, problem, strategies, stop, memory_taken)
    packing = problem.geometry.packing
    if packing is None:
        return run_with(options)
    return presenting_x(packing.unpacker(), run_with, options)


def _run(
    system: System,
    problem: Prepared,
    strategies: Strategies,
    stop: StopCriterion,
    memory_taken: int,
    options: RunOptions,
) -> Result:
    solver, sampler, step = strategies.solver, strategies.sampler, strategies.step
    stop = stop._for_precision(system.precision)
    state = RunState(
        system,
        setup.feasible_start(system, problem.x0),
        limits=stop._limits(norm(system.b)),
        memory=choices.memory_for(solver, system, options.memory) - memory_taken,
        model_memory=choices.memory_for_model(solver, options.memory),
        learning=LearningOptions(strategies.model, strategies.structure, _journal(options)),
        rng=options.rng,
        truth=problem.truth,
    )
    state.remark(problem.remark)
    save = None
    if options.checkpoint is not None:
        identity: dict[str, object] = {
            "solver": solver,
            "sampler": sampler if solver.takes_sampler else None,
            "step": step,
            "rng": options.seed,
            "guide": problem.guide is not None,
            "points": problem.geometry.points,
        }
        save = Autosave(options.checkpoint, state, identity).save
    with ExitStack() as stack:
        if options.progress:
            stack.enter_context(progress_bar(state))
        stack.enter_context(system.meter.signals.held(sigterm=save is not None))
        engine = Engine(state, stop, options.callback)
        result = run(engine, lambda: solver.run(engine, sampler, step), save)
    return replace(result, _problem=solved_problem(state, problem.names))


def _journal(options: RunOptions) -> Path | None:
    """The file beside the checkpoint that keeps the evaluations of a learning."""
    has_path = isinstance(options.checkpoint, str | os.PathLike)
    return Path(f"{options.checkpoint}.learning").expanduser() if has_path else None
