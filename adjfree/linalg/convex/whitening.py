"""The strength under a loss: that for least squares on data whose noise has been made alike."""

import dataclasses
from collections.abc import Generator, Iterator

import numpy as np

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.convex.continuation import Continuation
from adjfree.linalg.convex.cross_validation import cross_validate
from adjfree.linalg.convex.discrepancy import meet_level
from adjfree.linalg.convex.loss_problem import LossProblem
from adjfree.linalg.convex.optimality import Point
from adjfree.linalg.stall import Stall

_SETTLED = 0.03  # an estimate of the noise that changes by less is as good as it will get

Choices = Generator[Continuation, None, Point]


def choose_strength(problem: LossProblem, point: Point, level: float) -> Iterator[Continuation]:
    """The choice in progress, after each stride of work. `level` is the user's noise level, or 0.

    The weights come from a fit, and the fit from the weights, until the noise has settled. A
    quadratic penalty is enough for that, and much quicker than another.
    """
    plain, loss, misfit = problem.plain, problem.loss, Stall(1 - _SETTLED)
    smooth = dataclasses.replace(plain, parts=0, shrinks_x=False, bounds=None)
    pilot = dataclasses.replace(problem, plain=smooth)
    point = yield from _choose(pilot, point, np.ones(len(loss.b)), 0.0)
    while (size := loss.misfit(problem.data(point.residual))) and misfit.has_fallen(size):
        point = yield from _choose(pilot, point, None, level)
    if plain.parts or plain.bounds is not None:
        yield from _choose(problem, point, None, level)


def _choose(problem: LossProblem, point: Point, squares: Array | None, level: float) -> Choices:
    """With these squared weights, or else with those that the loss finds at the point."""
    residual = problem.data(point.residual)
    found, noise = problem.loss.whitened(residual)
    squares = found if squares is None else squares
    level *= norm(np.sqrt(squares) * noise) / (problem.loss.misfit(residual) or 1.0)
    weighted = problem.weighted(point, squares, squares * noise)[0]
    path = Continuation(weighted, Point(weighted.clip(point.x)))
    variances = problem.by_row(squares * problem.loss.variances)
    for _ in _trials(path, level / problem.scaling.b_unit, variances):
        yield path
    yield path
    return problem.with_residual(path.point)


def _trials(path: Continuation, level: float, variances: Array) -> Iterator[None]:
    yield from path.begin()
    if not (level and (yield from meet_level(path, level))):
        yield from cross_validate(path, variances)
