"""The course of a linear solve, once its arguments are gathered."""

from functools import partial

from adjfree.api import real_linear, setup
from adjfree.api.arguments import RunOptions, Statement, Strategies
from adjfree.api.loss import check_means
from adjfree.api.objective import check_ability, check_unknowns
from adjfree.api.preparation import prepare
from adjfree.api.presentation import presenting_x
from adjfree.api.running import budgeted, run_solver
from adjfree.core.result import Result
from adjfree.core.stop import StopCriterion
from adjfree.engine.calling.meter import Meter
from adjfree.operators.real_pairs import OnlyRealLinear


def solve_linear(
    statement: Statement, strategies: Strategies, stop: StopCriterion, options: RunOptions
) -> Result:
    """It starts again with 2d real unknowns if A turns out to be linear over the reals only."""
    try:
        return _solve(statement, strategies, stop, options)
    except OnlyRealLinear as found:
        in_pairs, users_x = real_linear.in_pairs(statement, found)
    return presenting_x(users_x, partial(_solve, in_pairs, strategies, stop), options)


def _solve(
    statement: Statement, strategies: Strategies, stop: StopCriterion, options: RunOptions
) -> Result:
    problem = prepare(statement, stop)
    check_ability(strategies.solver, problem.objective)
    spare = setup.spare_memory(problem.operator, options.memory)
    operator, taken = setup.speed_up(problem.operator, problem.objective.b, problem.x0, spare)
    with budgeted(Meter(operator, problem.objective.b.shape), stop) as meter:
        system = setup.build_system(
            meter,
            problem.objective,
            problem.x0,
            guide=problem.guide,
            adjoint=problem.adjoint,
            geometry=problem.geometry,
        )
        check_unknowns(problem.objective, system.dtype)
        check_means(problem.objective, system.data_type)
        return run_solver(system, problem, strategies, stop, options, taken)
