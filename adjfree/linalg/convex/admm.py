"""The alternating direction method of multipliers, for `tv`, `l1` and losses."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.convex.data_copy import DataCopy
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.convex.preconditioner import preconditioner
from adjfree.linalg.subproblem import Subproblem

_RELAXATION = 1.8  # anything below 2 converges, and near 2 in about half the iterations of 1
# The most conjugate gradient steps, and the share of the preconditioned square of the gradient that
# ends them. The next iteration goes on from there, so few will do.
_INNER_STEPS, _INNER_DECREASE = 4, 0.1
_TEST_EVERY = 5  # iterations; the steps that are needed change slowly
_FIRST_REVIEW = 10  # iterations; fewer tell nothing of the penalty parameters
_REVIEW_GROWTH = 1.3  # ever rarer changes of them leave the method time to converge
_FALL_EVERY = 30  # iterations, in which the gradient follows a halving of ρ
_GREATEST_CHANGE = 2.0  # a parameter follows its noisy estimate by at most this factor a review
# Times ρ: sharp edges settle under a small parameter, and flat parts under a large one.
_CYCLE = 2, 1 / 2, 1 / 8, 1 / 2
_NEARLY = 3.0  # times the tolerance; from this gap on, only a steady ρ leaves a small gradient
_LONGEST_CYCLING = 1000  # iterations; the proof of convergence needs a ρ that comes to rest
_BOX_SHARE = 0.15  # of the data's term, for σ under a loss; more slows the drift of a flat part
_UNEVEN = 16.0  # squared column norms within this factor count as equal, which suits the cosines


def admm(
    problem: Subproblem, start: Point, stride: int, data: DataCopy | None = None
) -> Iterator[Point]:
    """A point after every `stride` iterations, for ever.

    The copies z = L x and w = x carry the penalty and the bounds (Boyd et al., 2011). The
    penalty parameters ρ and σ tie them to x, which takes a few conjugate gradient steps each time.
    Each follows the ratio of how far the multiplier and the copy have moved. A great ρ
    closes the duality gap and a small one removes the gradient, so ρ falls once the gap is closed.
    Until then it cycles about that value, like the shifts of Peaceman and Rachford.

    With `data`, a third copy carries a loss. A quadratic penalty needs no copy: z and y stay zero,
    and ρ is the strength.
    """
    state, tolerance = _Splitting(problem, start, data), problem.goal.gtol
    del start
    steps, reviewed, is_cycling = 0, 0, True
    # A trial needs no small gradient, and the answer z of a penalty on x itself never has slack.
    may_fall = not (problem.goal.is_trial or problem.shrinks_x)
    while True:
        for count in range(steps, steps + stride):
            state.move_x(is_tested=count % _TEST_EVERY == 0)
            state.move_copies()
        steps += stride
        point = state.point()
        slack, optimality = point.slack, point.optimality
        yield dataclasses.replace(point, penalty_parameters=state.parameters)
        del point
        is_closed, is_early = may_fall and slack <= tolerance < optimality, steps < _LONGEST_CYCLING
        due = _REVIEW_GROWTH * reviewed + _FIRST_REVIEW
        if steps >= (min(int(due), reviewed + _FALL_EVERY) if is_closed and is_early else int(due)):
            state.retune(slack / optimality if is_closed else None)
            reviewed = steps
        is_cycling &= slack > _NEARLY * tolerance and is_early
        state.set_weights(_CYCLE[steps // _FIRST_REVIEW % len(_CYCLE)] if is_cycling else 1.0)


class _Splitting:
    """x, the copies z and w, and their multipliers y and ν.

    y is held as u = y / row_weights. These weights are a vector only if L is the identity, so they
    commute with Lᵀ. Vectors as long as L x are changed in place, as they take most of the memory.
    """

    def __init__(self, problem: Subproblem, start: Point, data: DataCopy | None) -> None:
        assert problem.L is not None
        self.data = data
        self.problem, self.A, self.L = problem, problem.A, problem.L
        self.limit, self.is_bounded = problem.strength / 2, problem.bounds is not None
        self.x, self.w = start.x.copy(), start.x if self.is_bounded else np.zeros(0)
        self.Lx = self.L.apply(self.x).copy()
        self.z, self.u = self.Lx * bool(problem.parts), 0 * self.Lx
        if problem.parts and start.dual is not None:
            self.u = problem.shortened(start.dual, self.limit)
        self.row_weights: Array | float = 1.0
        self.gradient = problem.data_gradient(self.x, data.tension if data else start.residual)
        self.nu = np.zeros(0)
        if self.is_bounded:
            y = self.u if problem.parts else problem.strength * self.Lx
            pull = self.gradient + self.L.adjoint(y)
            self.nu = np.where(problem.free(self.x, pull), 0.0, -pull)
        share, self.sigma = start.penalty_parameters or self._first_parameters()
        self.rho: float = share * problem.strength
        self.box_shape = self._shape() if self.is_bounded or problem.shrinks_x else 1.0
        self.row_shape = self.box_shape if problem.shrinks_x else 1.0
        self._inner_steps = 1
        self._anchor = self.y, self.z.copy(), self.nu, self.w
        self.set_weights(1.0)

    @property
    def y(self) -> Array:
        return np.asarray(self.row_weights * self.u)

    @property
    def tau(self) -> float:
        return self.data.tau if self.data else 1.0

    @property
    def parameters(self) -> tuple[float, float]:
        """ρ / strength and σ, which also suit a neighbouring strength."""
        return self.rho / self.problem.strength, self.sigma

    def move_x(self, *, is_tested: bool) -> None:
        """Towards the least of ½‖A x − b‖² and the terms of the augmented Lagrangian.

        Testing the decrease costs a third of a step, so most calls take as many as the last test.
        """
        A, L, damping = self.A, self.L, self.problem.damp**2
        rows, box = self.row_weights, self.box_weights
        gradient = self._lagrangian_gradient()
        direction = self.inverse(gradient)  # x moves against it
        slope = first = gradient @ direction
        most = _INNER_STEPS if is_tested else self._inner_steps
        for count in range(1, most + 1) if slope > 0 else ():
            image = A.apply(direction)
            change, rough = A.adjoint(image), L.apply(direction)
            curvature = _square(image, self.tau) + _square(rough, rows)
            length = slope / (curvature + _square(direction, box + damping))
            if self.data:
                self.data.r += length * image
                change = self.tau * change
            del image
            change = length * (change + damping * direction if damping else change)
            self.x -= length * direction
            self.gradient -= change
            rough = length * rough
            self.Lx -= rough
            self._inner_steps = count if is_tested else most
            if count == most:
                return
            gradient -= change + rows * L.adjoint(rough) + length * box * direction
            del change, rough
            scaled, previous = self.inverse(gradient), slope
            if (slope := gradient @ scaled) <= _INNER_DECREASE * first * is_tested:
                return
            direction = slope / previous * direction + scaled
            del scaled

    def move_copies(self) -> None:
        """Shrink z and clip w; their multipliers take up the difference."""
        if self.problem.parts:
            self._shrink()
        if self.is_bounded:
            target = self.w + _RELAXATION * (self.x - self.w) + self.nu / self.box_weights
            self.w = self.problem.clip(target)
            self.nu = self.box_weights * (target - self.w)
        if self.data:
            self.data.move(_RELAXATION)
            self.gradient = self.problem.data_gradient(self.x, self.data.tension)

    def _shrink(self) -> None:
        z, u, parts = self.z, self.u, self.problem.parts
        z -= self.Lx  # these four lines make z + α (L x − z) + u
        z *= 1 - _RELAXATION
        z += self.Lx
        z += u
        limits = self.limit / np.ravel(self.row_weights)[: len(z) // parts]
        shares = np.maximum(self.problem.lengths(z), limits)
        np.divide(limits, shares, out=shares)
        np.multiply(z.reshape(parts, -1), shares, out=u.reshape(parts, -1))
        z -= u

    def point(self) -> Point:
        """The copy that has exact zeros, or else the one that meets the bounds."""
        problem, dual = self.problem, self.y if self.problem.parts else None
        if problem.shrinks_x:
            x = problem.clip(self.z.copy())
        else:
            x = self.w if self.is_bounded else self.x.copy()
        return self.data.assess(x, dual) if self.data else assess(problem, x, dual)

    def retune(self, ratio: float | None) -> None:
        """Move σ towards its balance, and ρ too, or else towards `ratio` times itself."""
        y, z, nu, w = self._anchor
        if ratio is None:
            ratio = _imbalance(self.y - y, self.z - z, self.rho * self.row_shape)
        if self.problem.parts:
            self.rho *= _change(ratio)
        if self.data:  # the bounds and the loss may hold the same means, so ν tells nothing
            self.data.retune(_GREATEST_CHANGE)
            share = _BOX_SHARE if self.problem.parts else 1.0
            diagonal = share * self.tau * self.A.squares + self.rho * self.L.squares
            self.sigma = self.is_bounded * float(diagonal.mean() + self.problem.damp**2)
            self.gradient = self.problem.data_gradient(self.x, self.data.tension)
        elif self.is_bounded:
            self.sigma *= _change(_imbalance(self.nu - nu, self.w - w, self.box_weights))
        np.multiply(self.row_weights, self.u, out=y)
        z[:] = self.z
        self._anchor = y, z, self.nu, self.w

    def set_weights(self, factor: float) -> None:
        """Set the weights of the constraints to factor·ρ and σ."""
        weights = (factor if self.problem.parts else 1.0) * self.rho * self.row_shape
        self.u *= self.row_weights / weights
        self.row_weights, self.box_weights = weights, self.sigma * self.box_shape
        self.inverse = preconditioner(self.problem, self.row_weights, self.box_weights, self.tau)

    def _lagrangian_gradient(self) -> Array:
        tension = self.Lx - self.z
        tension += self.u
        gradient = self.row_weights * self.L.adjoint(tension)
        gradient += self.gradient
        if self.is_bounded:
            gradient += self.nu + self.box_weights * (self.x - self.w)
        return gradient

    def _first_parameters(self) -> tuple[float, float]:
        """ρ makes y of its greatest length from L x, or from a tenth of a gradient step."""
        typical = self.tau * float(self.A.squares.mean()) + self.problem.damp**2
        sigma = (typical or 1.0) if self.is_bounded else 0.0
        if not self.problem.parts:
            return 1.0, sigma
        assert self.problem.spectra is not None
        largest = self.tau * float(self.problem.spectra()[0].max()) or 1.0
        reach = max(norm(self.Lx), norm(self.gradient) / largest / 10)
        rho = self.limit * math.sqrt(self.L.shape[0] / self.problem.parts) / reach if reach else 1.0
        return rho / self.problem.strength, sigma

    def _shape(self) -> Array | float:
        """A factor for the weight of each unknown's constraint, so that mixed units do no harm."""
        squares = self.tau * self.A.squares + self.problem.damp**2
        if self.problem.shrinks_x:  # the parts of a complex number shrink as one
            parts = self.problem.parts
            squares = np.tile(squares.reshape(parts, -1).mean(axis=0), parts)
        else:
            squares = squares + self.rho * self.L.squares
        shares = np.where(squares > 0, squares / (squares.mean() or 1), 1.0)
        powers = np.log(shares) / math.log(_UNEVEN)
        return 1.0 if np.abs(powers).max() < 1 else np.asarray(_UNEVEN ** np.round(powers))


def _square(vector: Array, weights: Array | float) -> float:
    if isinstance(weights, np.ndarray):
        return float(vector @ (weights * vector))
    return weights and weights * float(vector @ vector)


def _imbalance(dual_step: Array, primal_step: Array, weights: Array | float) -> float:
    """The factor on the weights at which the multiplier and the copy would have moved equally."""
    moved, pulled = _square(primal_step, weights), _square(dual_step, 1 / weights)
    return math.sqrt(pulled / moved) if moved else math.inf if pulled else 1.0


def _change(ratio: float) -> float:
    return min(max(math.sqrt(ratio), 1 / _GREATEST_CHANGE), _GREATEST_CHANGE)
