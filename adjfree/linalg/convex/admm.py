"""The alternating direction method of multipliers, for a penalty that is not quadratic."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.convex.preconditioner import preconditioner
from adjfree.linalg.subproblem import Subproblem

_RELAXATION = 1.8  # anything below 2 converges, and near 2 in about half the iterations of 1
_INNER_STEPS = 4  # the next iteration starts where these end, so more would be wasted
_INNER_DECREASE = 0.1  # of the preconditioned square of the gradient; one step often achieves it
_TEST_EVERY = 5  # iterations; the steps that are needed change slowly
_FIRST_REVIEW = 10  # iterations; fewer tell nothing of the penalty parameters
_REVIEW_GROWTH = 1.3  # ever rarer changes of them leave the method time to converge
_GREATEST_CHANGE = 2.0  # a parameter follows its noisy estimate by at most this factor a review
# Times ρ: sharp edges settle under a small parameter, and flat parts under a large one.
_CYCLE = 2, 1 / 2, 1 / 8, 1 / 2
_NEARLY = 3.0  # times the tolerance; from this gap on, only a steady ρ leaves a small gradient
_LONGEST_CYCLING = 1000  # iterations; the proof of convergence needs a ρ that comes to rest
_UNEVEN = 16.0  # squared column norms within this factor count as equal, which suits the cosines


def admm(problem: Subproblem, start: Point, stride: int) -> Iterator[Point]:
    """A point after every `stride` iterations, for ever.

    The copies z = L x and w = x carry the penalty and the bounds (Boyd et al., 2011). The
    penalty parameters ρ and σ tie them to x, which takes a few conjugate gradient steps each time.
    Each follows the ratio of how far the multiplier and the copy have moved. A great ρ
    closes the duality gap and a small one removes the gradient, so ρ falls once the gap is closed.
    Until then it cycles about that value, like the shifts of Peaceman and Rachford.
    """
    state, tolerance = _Splitting(problem, start), problem.goal.gtol
    steps, review, is_cycling = 0, _FIRST_REVIEW, True
    while True:
        for count in range(steps, steps + stride):
            state.move_x(is_tested=count % _TEST_EVERY == 0)
            state.move_copies()
        steps += stride
        point = assess(problem, state.answer(), state.y)
        yield dataclasses.replace(point, penalty_parameters=(state.rho, state.sigma))
        if steps >= review:
            review = int(_REVIEW_GROWTH * steps) + _FIRST_REVIEW
            # The answer z of a penalty on x itself never has slack.
            closed = point.slack <= tolerance < point.optimality and not problem.shrinks_x
            state.retune(point.slack / point.optimality if closed else None)
        is_cycling &= point.slack > _NEARLY * tolerance and steps < _LONGEST_CYCLING
        state.set_weights(_CYCLE[steps // _FIRST_REVIEW % len(_CYCLE)] if is_cycling else 1.0)


class _Splitting:
    """x, the copies z and w, and their multipliers y and ν."""

    def __init__(self, problem: Subproblem, start: Point) -> None:
        assert problem.L is not None
        self.problem, self.A, self.L = problem, problem.A, problem.L
        self.limit, self.is_bounded = problem.strength / 2, problem.bounds is not None
        self.x, self.w = start.x.copy(), start.x
        self.Lx = self.L.apply(self.x)
        self.z = self.Lx.copy()
        self.y = problem.shortened(0 * self.z if start.dual is None else start.dual, self.limit)
        self.gradient = problem.data_gradient(self.x, problem.b - self.A.apply(self.x))
        pull = self.gradient + self.L.adjoint(self.y)
        self.nu = np.where(problem.free(self.x, pull), 0.0, -pull)
        self.rho, self.sigma = start.penalty_parameters or self._first_parameters()
        self.box_shape = self._shape()
        self.row_shape = self.box_shape if problem.shrinks_x else 1.0
        self._inner_steps = 1
        self._anchor = self.y, self.z, self.nu, self.w
        self.set_weights(1.0)

    def move_x(self, *, is_tested: bool) -> None:
        """Towards the least of ½‖A x − b‖² and the terms of the augmented Lagrangian.

        Testing the decrease costs a third of a step, so most calls take as many as the last test.
        """
        A, L, damping = self.A, self.L, self.problem.damp**2
        rows, box = self.row_weights, self.box_weights
        gradient = self.gradient + L.adjoint(self.y + rows * (self.Lx - self.z))
        if self.is_bounded:
            gradient += self.nu + box * (self.x - self.w)
        scaled = self.inverse(gradient)
        slope = first = gradient @ scaled
        direction = -scaled
        most = _INNER_STEPS if is_tested else self._inner_steps
        for count in range(1, most + 1) if slope > 0 else ():
            image, rough = A.apply(direction), L.apply(direction)
            dual, held = rows * rough, (box + damping) * direction
            length = slope / (image @ image + rough @ dual + direction @ held)
            change = A.adjoint(image)
            self.x += length * direction
            self.Lx += length * rough
            self.gradient += length * (change + damping * direction if damping else change)
            self._inner_steps = count if is_tested else most
            if count == most:
                return
            gradient += length * (change + L.adjoint(dual) + held)
            scaled, previous = self.inverse(gradient), slope
            if (slope := gradient @ scaled) <= _INNER_DECREASE * first * is_tested:
                return
            direction = slope / previous * direction - scaled

    def move_copies(self) -> None:
        """Shrink z and clip w; their multipliers take up the difference."""
        dual = self.y + self.row_weights * (self.z + _RELAXATION * (self.Lx - self.z))
        self.y = self.problem.shortened(dual, self.limit)
        self.z = (dual - self.y) / self.row_weights
        if self.is_bounded:
            target = self.w + _RELAXATION * (self.x - self.w) + self.nu / self.box_weights
            self.w = self.problem.clip(target)
            self.nu = self.box_weights * (target - self.w)

    def answer(self) -> Array:
        """The copy that has exact zeros, or else the one that meets the bounds."""
        if self.problem.shrinks_x:
            return self.problem.clip(self.z)
        return self.w if self.is_bounded else self.x.copy()

    def retune(self, ratio: float | None) -> None:
        """Move σ towards its balance, and ρ too, or else towards `ratio` times itself."""
        y, z, nu, w = self._anchor
        if ratio is None:
            ratio = _imbalance(self.y - y, self.z - z, self.rho * self.row_shape)
        self.rho *= _change(ratio)
        if self.is_bounded:
            self.sigma *= _change(_imbalance(self.nu - nu, self.w - w, self.box_weights))
        self._anchor = self.y, self.z, self.nu, self.w

    def set_weights(self, factor: float) -> None:
        """Set the weights of the constraints to factor·ρ and σ."""
        self.row_weights = factor * self.rho * self.row_shape
        self.box_weights = self.sigma * self.box_shape
        self.inverse = preconditioner(self.problem, self.row_weights, self.box_weights)

    def _first_parameters(self) -> tuple[float, float]:
        """ρ makes y of its greatest length from L x, or from a tenth of a gradient step."""
        typical = float(self.A.squares.mean()) + self.problem.damp**2
        assert self.problem.spectra is not None
        largest = float(self.problem.spectra()[0].max()) or 1.0
        reach = max(norm(self.Lx), norm(self.gradient) / largest / 10)
        rho = self.limit * math.sqrt(self.L.shape[0] / self.problem.parts) / reach if reach else 1.0
        return rho, (typical or 1.0) if self.is_bounded else 0.0

    def _shape(self) -> Array | float:
        """A factor for the weight of each unknown's constraint, so that mixed units do no harm."""
        squares = self.A.squares + self.problem.damp**2
        if self.problem.shrinks_x:  # the parts of a complex number shrink as one
            parts = self.problem.parts
            squares = np.tile(squares.reshape(parts, -1).mean(axis=0), parts)
        else:
            squares = squares + self.rho * self.L.squares
        shares = np.where(squares > 0, squares / (squares.mean() or 1), 1.0)
        shape: Array = _UNEVEN ** np.round(np.log(shares) / math.log(_UNEVEN))
        return 1.0 if (shape == 1).all() else shape


def _imbalance(dual_step: Array, primal_step: Array, weights: Array | float) -> float:
    """The factor on the weights at which the multiplier and the copy would have moved equally."""
    root = np.sqrt(weights)
    moved, pulled = norm(primal_step * root), norm(dual_step / root)
    return pulled / moved if moved else math.inf if pulled else 1.0


def _change(ratio: float) -> float:
    return min(max(math.sqrt(ratio), 1 / _GREATEST_CHANGE), _GREATEST_CHANGE)
