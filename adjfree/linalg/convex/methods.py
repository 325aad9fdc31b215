"""Which method solves a subproblem with bounds or a penalty, and when it has done all it can."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from adjfree.linalg.arrays import norm
from adjfree.linalg.convex import interior
from adjfree.linalg.convex.admm import admm
from adjfree.linalg.convex.conjugate import conjugate_gradients
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.convex.preconditioner import jacobi, preconditioner
from adjfree.linalg.stall import Stall
from adjfree.linalg.subproblem import Goal, Subproblem

_STRIDE = 10  # iterations between points, each of which costs about one more
_AT_REST = 0.02  # of the residual; a stride that moves it less changes its norm in the 4th digit
_SMALL = 400  # unknowns whose interior-point solve takes a fraction of a second
_QUICK = 50  # iterations that settle well-conditioned bounds, whose last digits `polished` finds
_PATIENCE = 3000  # iterations in which the optimality must halve, or twice those that went before
_FACTORISATIONS = 40  # a usual interior-point solve
_BLAS_SPEED = 15  # how much faster than a product a factorisation does its arithmetic
_VECTOR_WORK = 100  # multiplications' worth of time that an iteration spends on each unknown
_SURPLUS = 1e-5  # a few more factorisations gain these digits, which an ill-conditioned x needs
_IDLE_POINTS = 3  # values of μ without a better point, after which rounding has taken over


def is_met(goal: Goal, point: Point) -> bool:
    return point.optimality <= goal.gtol or point.objective <= goal.level**2


def is_small(problem: Subproblem) -> bool:
    return problem.d <= _SMALL and _allows_dense(problem)


def has_stalled(stall: Stall, point: Point, steps: int) -> bool:
    return stall.idle_steps(point.optimality, steps) >= max(_PATIENCE, 2 * stall.step)


def descend(problem: Subproblem, best: Point) -> Iterator[Point]:
    """The best point so far, after each stride of work. The last meets the goal, if any can.

    Small problems go to the interior-point method. The others are iterated, and go there too if
    they fit and once the iterations have cost as much.
    """
    goal, parameters = problem.goal, best.penalty_parameters
    dual = best.dual
    if dual is not None and problem.parts:  # that of a greater strength vouches for nothing here
        dual = problem.shortened(dual, problem.strength / 2)
    best = dataclasses.replace(assess(problem, best.x, dual), penalty_parameters=parameters)
    del dual
    switch = _steps_before_factorising(problem)
    if switch or not (best.optimality or goal.is_trial):  # a trial wants the factors
        points = _iterate(problem, best, min(switch, goal.steps))
        for best in points:
            yield best
        if is_met(goal, best) or switch >= goal.steps:
            return
    yield from _factorise(problem, best)


def _iterate(problem: Subproblem, best: Point, most: float) -> Iterator[Point]:
    goal, stall, steps, residual = problem.goal, Stall(), 0, best.residual
    if is_met(goal, best) and not goal.is_trial:  # a trial must respond to a small change
        yield best
        return
    stride = 1 if goal.noise or problem.A.is_slow else _STRIDE
    for point in _iterations(problem, best, stride):
        steps += stride
        if problem.parts and goal.is_trial and steps % _STRIDE == 0:
            # A trial is wanted for its residual. Once that is at rest, only the gap counts.
            if norm(point.residual - residual) <= _AT_REST * norm(residual):
                point = dataclasses.replace(point, optimality=point.slack)
            residual = point.residual
        if is_met(goal, point) or point.objective <= best.objective:
            best = point
        is_stuck = has_stalled(stall, point, steps)
        del point
        yield best
        if is_met(goal, best) or steps >= most or is_stuck:
            return


def _iterations(problem: Subproblem, start: Point, stride: int) -> Iterator[Point]:
    if problem.parts:
        return admm(problem, start, stride)
    if problem.goal.noise:  # unscaled steps take the large singular values first
        inverse = jacobi(np.ones(problem.d))
    elif problem.L is None:  # mixing the unknowns would fill the null space of A with ripples
        inverse = jacobi(problem.A.squares + problem.damp**2)
    else:
        inverse = preconditioner(problem, problem.strength)
    return conjugate_gradients(problem, start.x, inverse, stride)


def _factorise(problem: Subproblem, best: Point) -> Iterator[Point]:
    goal = problem.goal

    def rank(point: Point) -> tuple[bool, float]:
        is_optimal = point.optimality <= goal.gtol
        return not is_optimal, point.optimality if is_optimal else point.objective

    idle = 0
    for point in interior.interior_point(problem, best.x):
        idle = idle + 1 if is_met(goal, best) and rank(point) >= rank(best) else 0
        is_enough = goal.is_trial and is_met(goal, point)
        best = point if is_enough else min(point, best, key=rank)
        yield best
        if is_enough or point.optimality <= _SURPLUS * goal.gtol or idle == _IDLE_POINTS:
            return


def _allows_dense(problem: Subproblem) -> bool:
    return 8 * interior.MATRICES * problem.d**2 <= problem.goal.memory


def _steps_before_factorising(problem: Subproblem) -> float:
    d, A = problem.d, problem.A
    if not _allows_dense(problem):
        return math.inf
    if is_small(problem) and not problem.goal.noise:
        return _QUICK if problem.L is None and A.has_entries else 0
    # An operator's product is taken to cost about as much as a pair of FFTs.
    multiplications = int(A.source.size) if A.has_entries else _VECTOR_WORK * max(A.shape)
    step = 2 * multiplications + _VECTOR_WORK * d
    worth = (d + _FACTORISATIONS * d**3 / 3 / step) / _BLAS_SPEED
    return max(worth, _PATIENCE) if problem.goal.noise else worth
