"""Solutions for one strength after another."""

import dataclasses
import math
from collections.abc import Generator

from adjfree.linalg.arrays import norm
from adjfree.linalg.convex.methods import descend, is_met, is_small
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.convex.polish import polished
from adjfree.linalg.subproblem import ROUGH_GTOL, ROUGH_STEPS, Goal, Subproblem

_START_STEPS = 40  # a start needs only the rough shape of x
_FAILURES = 2  # trials in a row that miss their goal; weaker strengths would be harder still
_WEAKEST = 1e-11  # of the faintest column's own strength; rounding hides a weaker penalty
_STRONGEST = 1e10  # of the first strength: enough to flatten a signal of 100,000 points
_ABOVE_QUADRATIC = 10.0  # starts on the strong side at common levels of noise
_SPENT = 1e-5  # a penalty with this share of the objective has no more to take from x


class Continuation:
    """Solutions of `problem`, whose own strength is ignored.

    `strength` and `point` are the best so far, and `residuals` and `scores` hold the curve, by
    strength. The generators yield after each stride of work, so that a caller can look and stop.
    """

    def __init__(self, problem: Subproblem, start: Point) -> None:
        self.problem, self.point, goal = problem, start, problem.goal
        self.rough = dataclasses.replace(goal, gtol=max(goal.gtol, ROUGH_GTOL), steps=ROUGH_STEPS)
        self.strength = self.first = self._weakest = 0.0
        self.residuals: dict[float, float] = {}
        self.scores: dict[float, float] = {}
        self.is_in_doubt = False  # the goal asks for the best fit, and that is not confirmed
        self._failures = 0

    def at(self, strength: float, goal: Goal | None = None) -> Subproblem:
        return dataclasses.replace(self.problem, strength=strength, goal=goal or self.problem.goal)

    def begin(self) -> Generator[None, None, None]:
        """Find the `first` strength to try.

        For a quadratic penalty it is the balanced one. For another, it pulls on the solution for
        the balanced square somewhat harder than that does.
        """
        problem, squares, first = self.problem, self.problem.A.squares, self._balanced()
        if problem.L is not None and problem.parts:
            self.point = yield from self._solve_square(shown=True)
            pull = math.sqrt(first * self.point.penalty / (problem.L.shape[0] / problem.parts))
            first = 2 * _ABOVE_QUADRATIC * pull or 1.0
        self.strength = self.first = first
        typical = float(squares.mean()) or 1.0
        self._weakest = _WEAKEST * first * squares.min(where=squares > 0, initial=typical) / typical

    def trial(self, strength: float, start: Point, goal: Goal) -> Generator[None, None, Point]:
        """Solve, and add the residual to the curve."""
        shown = strength == self.strength and start is self.point
        point = yield from self.solve(self.at(strength, goal), start, shown=shown)
        self.residuals[strength] = norm(point.residual)
        self._failures = 0 if is_met(goal, point) or strength >= self.first else self._failures + 1
        return point

    def settle(self) -> Generator[None, None, None]:
        """Solve in full at the present strength."""
        problem, goal = self.at(self.strength), self.problem.goal
        point = yield from self.solve(problem, (yield from self._start(problem)), shown=True)
        # With entries, the active-set method can also finish a descent that has stalled.
        is_ready = point.optimality <= goal.gtol or problem.A.has_entries
        is_ready &= point.objective > goal.level**2
        self.is_in_doubt = goal.best_fit and problem.L is None
        is_wanted = self.is_in_doubt or (problem.L is None and problem.A.has_entries)
        if is_wanted and problem.linear_term is None and is_ready:
            self.point, is_final = polished(problem, point)
            self.is_in_doubt &= not is_final

    def solve(
        self, problem: Subproblem, point: Point, *, shown: bool = False
    ) -> Generator[None, None, Point]:
        """From `point` on. If `shown`, each iterate becomes the present point."""
        points = descend(problem, point)
        for point in points:
            self.point = point if shown else self.point
            yield
        return point

    def is_weakest(self, strength: float) -> bool:
        """Whether the last trial, at this strength, leaves no weaker one worth making."""
        return strength <= self._weakest or self._failures >= _FAILURES

    def is_strongest(self, strength: float, point: Point) -> bool:
        """Whether more strength would change nothing: L x is zero, as far as one can tell."""
        is_spent = point.penalty <= max(_SPENT * point.objective, 2 * point.gap)
        return strength >= self.first * (1 if is_spent else _STRONGEST)

    def _balanced(self) -> float:
        """The strength of ‖L x‖² at which the columns of A and of L weigh the same."""
        A, L = self.problem.A, self.problem.L
        assert L is not None
        return float((A.squares.mean() or 1.0) / (L.squares.mean() or 1.0))

    def _start(self, problem: Subproblem) -> Generator[None, None, Point]:
        if not problem.parts or self.point.dual is not None or is_small(problem):
            return self.point
        # A few cheap steps find the size of L x, from which ADMM takes its first ρ.
        smooth = yield from self._solve_square(shown=False)
        return min(self.point, smooth, key=lambda point: assess(problem, point.x).objective)

    def _solve_square(self, *, shown: bool) -> Generator[None, None, Point]:
        goal = dataclasses.replace(self.rough, steps=_START_STEPS)
        square = dataclasses.replace(self.at(self._balanced(), goal), parts=0, shrinks_x=False)
        return self.solve(square, self.point, shown=shown)
