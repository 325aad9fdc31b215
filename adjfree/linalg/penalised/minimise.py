"""Which method solves a penalised problem, and when it has done all it can."""

import dataclasses
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from adjfree.linalg.penalised import interior
from adjfree.linalg.penalised.admm import admm
from adjfree.linalg.penalised.conjugate import conjugate_gradients
from adjfree.linalg.penalised.preconditioner import jacobi, preconditioner
from adjfree.linalg.penalised.problem import Point, Problem

STRIDE = 10  # iterations between points, each of which costs about one more
_SMALL = 400  # unknowns whose interior-point solve takes a fraction of a second
_QUICK = 50  # iterations that settle well-conditioned bounds, whose last digits `polished` finds
_PATIENCE = 3000  # iterations in which the optimality must halve, or twice those that went before
_FACTORISATIONS = 40  # a usual interior-point solve
_BLAS_SPEED = 15  # how much faster than a product a factorisation does its arithmetic
_VECTOR_WORK = 100  # multiplications' worth of time that an iteration spends on each unknown
_SURPLUS = 1e-5  # a few more factorisations gain these digits, which an ill-conditioned x needs
_IDLE_POINTS = 3  # values of μ without a better point, after which rounding has taken over


@dataclass(frozen=True)
class Goal:
    """An optimality within `tolerance`, or an objective within `level`², in `memory` bytes.

    A limit on the `steps` marks a solve that only informs a choice, and needs no spare digits.
    A `gentle` solve takes the large singular values first, so that stopping at `level` regularises.
    With `best_fit`, a small gradient is not enough for bounds alone: `polished` must confirm it.
    """

    tolerance: float
    memory: int
    level: float = 0.0
    steps: float = math.inf
    stride: int = STRIDE
    gentle: bool = False
    best_fit: bool = False

    def is_met(self, point: Point) -> bool:
        return point.optimality <= self.tolerance or point.objective <= self.level**2

    def allows_dense(self, d: int) -> bool:
        return 8 * interior.MATRICES * d**2 <= self.memory

    def is_small(self, d: int) -> bool:
        return d <= _SMALL and self.allows_dense(d)


def minimise(problem: Problem, start: Point, goal: Goal) -> Iterator[Point]:
    """The best point so far, after each stride of work. The last meets the goal, if any can.

    Small problems go to the interior-point method. The others are iterated, and go there too if
    they fit and once the iterations have cost as much.
    """
    best = dataclasses.replace(problem.assess(start.x, start.dual), stiffness=start.stiffness)
    switch = _steps_before_factorising(problem, goal)
    if switch or (not best.optimality and math.isinf(goal.steps)):  # a trial wants the factors
        best = yield from _iterate(problem, best, goal, min(switch, goal.steps))
        if goal.is_met(best) or switch >= goal.steps:
            return
    yield from _factorise(problem, best, goal)


def _iterate(
    problem: Problem, best: Point, goal: Goal, most: float
) -> Generator[Point, None, Point]:
    if goal.is_met(best) and math.isinf(goal.steps):  # a trial must respond to a small change
        yield best
        return best
    halved_at, mark = 0, math.inf
    for count, point in enumerate(_iterations(problem, best, goal), 1):
        if goal.is_met(point) or point.objective <= best.objective:
            best = point
        yield best
        steps = count * goal.stride
        if point.optimality <= mark / 2:
            halved_at, mark = steps, point.optimality
        if goal.is_met(best) or steps >= min(most, halved_at + max(_PATIENCE, 2 * halved_at)):
            break
    return best


def _iterations(problem: Problem, start: Point, goal: Goal) -> Iterator[Point]:
    if problem.parts:
        return admm(problem, start, goal.tolerance, goal.stride)
    if goal.gentle:
        inverse = jacobi(np.ones(problem.A.d))
    elif problem.L is None:  # mixing the unknowns would fill the null space of A with ripples
        inverse = jacobi(problem.A.squares + problem.damp**2)
    else:
        inverse = preconditioner(problem, problem.strength)
    return conjugate_gradients(problem, start.x, inverse, goal.stride)


def _factorise(problem: Problem, best: Point, goal: Goal) -> Iterator[Point]:
    def rank(point: Point) -> tuple[bool, float]:
        is_optimal = point.optimality <= goal.tolerance
        return not is_optimal, point.optimality if is_optimal else point.objective

    idle = 0
    for point in interior.interior_point(problem, best.x):
        idle = idle + 1 if goal.is_met(best) and rank(point) >= rank(best) else 0
        is_enough = math.isfinite(goal.steps) and goal.is_met(point)
        best = point if is_enough else min(point, best, key=rank)
        yield best
        if is_enough or point.optimality <= _SURPLUS * goal.tolerance or idle == _IDLE_POINTS:
            return


def _steps_before_factorising(problem: Problem, goal: Goal) -> float:
    d = problem.A.d
    if not goal.allows_dense(d):
        return math.inf
    if goal.is_small(d) and not goal.gentle:
        return _QUICK if problem.L is None and problem.A.is_explicit else 0
    step = 2 * problem.A.entries + _VECTOR_WORK * d
    worth = (d + _FACTORISATIONS * d**3 / 3 / step) / _BLAS_SPEED
    return max(worth, _PATIENCE) if goal.gentle else worth
