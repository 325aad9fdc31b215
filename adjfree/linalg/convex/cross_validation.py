"""The strength that the data themselves suggest."""

import dataclasses
import math
from collections.abc import Generator
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from adjfree.linalg import robust_gcv
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.convex.continuation import Continuation
from adjfree.linalg.convex.methods import is_small
from adjfree.linalg.convex.optimality import Point
from adjfree.linalg.stacked_rows import with_row_scales

_RATIO = 10 ** (1 / 3)  # of neighbouring strengths; the error changes by a few percent in between
_RISE = 3.0  # chance moves the score by about 1/√m, so this many times that is a true rise
_CHANCE = 5.0  # k degrees of freedom fit noise with an excess of so many √k in one case of 1,000
_REACH = 2  # strengths from the least score that may be taken; the best is seldom further
# A change of x, over the part that noise explains. It is √2 where signal and noise are equal.
_MOSTLY_NOISE, _MOSTLY_SIGNAL = 1.5, 2.0
_FULL_FIT = 0.99  # of the degrees of freedom that there are; weaker strengths give the same x
_FITTED = 1e-4  # of b: a residual below the noise of any measurement
_FLAT = 1e-2  # a score that falls by less has reached its limit
_PROBED_DATA = 4000  # probes times data; so many fix the degrees of freedom to 2% of m
_MOST_PROBES = 8  # each costs a solve
_NUDGE = 0.3  # of the residual: above the error of a rough solve, yet adds a mere 4% to the noise
_SEED = 0x9E3779B9  # the same data get the same strength; no user's noise has this seed
_BLIND = 1e-12  # a datum with this share of b is 0 but for rounding


def cross_validate(
    path: Continuation, variances: Array | float = 1.0
) -> Generator[None, None, None]:
    """Move `path` to the strength of robust generalised cross-validation (Lukas, 2006).

    For H, the derivative of A x by b, the score is m‖r‖²/(m − tr H)² · (1 + c‖H‖²_F/m). Plain
    cross-validation, c = 0, predicts b best, but now and then fits noise that ruins x. So the
    caution c grows with how much more x amplifies the noise than it does the data, which makes it
    0 for denoising and inpainting. It guards against chance alone, so beyond a few degrees of
    freedom its term grows as their root. A last factor charges for the size of x.

    The best prediction is not the best x. So the choice moves up from the least score while that
    takes mostly noise from x, or else down while that adds mostly signal (Lepskii's balancing).

    If no strength predicts b better than x = 0 does, the penalty does not suit x. Then the choice
    is the weakest that does not amplify the noise.

    If the rows have unequal `variances`, each counts in m and in the traces by its own.
    """
    grid = _Grid(path, variances)
    yield from grid.descend()
    yield from grid.ascend()
    if grid.fallback is not None and grid.is_clueless:
        path.strength, path.point = grid.fallback
    else:
        path.strength = grid.strength((yield from grid.balanced()))


class _Response(NamedTuple):
    """tr H, ‖H‖²_F, and the squared Frobenius norm of the derivative of x by b."""

    freedom: float
    fitted: float
    spread: float


class _Grid:
    """The strengths first·_RATIO^index that have been scored."""

    def __init__(self, path: Continuation, variances: Array | float) -> None:
        self.path, problem = path, path.problem
        self.best, self.least = 0, math.inf
        self.fallback: tuple[float, Point] | None = None
        self._changes: dict[int, float] = {}  # of x, from this index to the next
        self._deviations: dict[int, float] = {}  # of the noise in a datum, as each index has it
        self._gains: dict[int, float] = {}  # from that to the norm of the noise in x
        self._top = 0, path.point  # the highest index, and its solution
        # Noise leaves no datum at exactly 0. Such a row is masked, or is dark and free of noise.
        shares = (np.abs(problem.b) > _BLIND * norm(problem.b)) * variances
        self._sizes: Array | None = None
        if shares.min() < shares.max():
            shares = shares / shares.max()
            shares *= shares.sum() / (shares @ shares)  # their sum is now their effective number
            self._sizes = np.sqrt(shares)
        self.m = len(shares) if self._sizes is None else round(shares.sum())
        self._rise = 1 + _RISE / math.sqrt(self.m)
        probes = min(math.ceil(_PROBED_DATA / self.m), _MOST_PROBES)
        rng = np.random.default_rng(_SEED)
        self._probes = rng.choice(np.array([-1, 1], np.int8), (probes, len(shares)))
        self._slopes = np.zeros((probes, problem.d), np.float32)  # of x along each probe, as starts
        pulled = norm(problem.A.adjoint(problem.b))
        self._least_size = norm(problem.b) ** 2 / pulled if pulled else 1.0  # of an x that fits b

    @property
    def is_clueless(self) -> bool:
        return self._rise * self.least * self.m > norm(self.path.problem.b) ** 2

    @cached_property
    def _gram(self) -> Array:
        """The covariance of Aᵀb."""
        A, memory = self.path.problem.A, self.path.problem.goal.memory
        return (A if self._sizes is None else with_row_scales(A, self._sizes, memory)).gram

    def strength(self, index: int) -> float:
        return self.path.first * _RATIO**index

    def descend(self) -> Generator[None, None, None]:
        """From the first strength down, until the score has risen or can fall no further."""
        path = self.path
        path.strength, point = path.first, path.point
        for index in count(0, -1):
            least = self.least
            point = yield from self._solve(index, point)
            response, score = yield from self._visit(index, point)
            is_fitted = response.freedom >= _FULL_FIT * min(self.m, len(point.x))
            is_past = score >= least * (1 - _FLAT if is_fitted else self._rise)
            # An x of mere noise would excuse any growth, so the least that fits b is the measure.
            if self.is_clueless and self._caution(0.0, response) < robust_gcv.MOST_CAUTION / 2:
                self.fallback = self.strength(index), point
                is_past = norm(point.residual) <= _FITTED * norm(path.problem.b)
            if is_past or path.is_weakest(self.strength(index)):
                return

    def ascend(self) -> Generator[None, None, None]:
        """From the first strength up, until the score has risen."""
        while self.path.scores[self.strength(self._top[0])] <= self._rise * self.least:
            if not (yield from self._extend()):
                return

    def balanced(self) -> Generator[None, None, int]:
        """The index near the best at which a step would move as much signal as noise."""
        best = index = self.best
        while index < best + _REACH and (index < self._top[0] or (yield from self._extend())):
            if not self._changes[index] <= _MOSTLY_NOISE * self._noise(index, index):
                break
            index += 1
        while best - _REACH < index <= best and index - 1 in self._changes:
            if not self._changes[index - 1] > _MOSTLY_SIGNAL * self._noise(index - 1, index) > 0:
                break
            index -= 1
        return index

    def _noise(self, index: int, witness: int) -> float:
        """The noise that leaves x from `index` to the next, by the residual at `witness`."""
        return self._deviations[witness] * (self._gains[index] - self._gains[index + 1])

    def _extend(self) -> Generator[None, None, bool]:
        """Visit the next higher strength. False if it would change nothing."""
        index, point = self._top
        if self.path.is_strongest(self.strength(index), point):
            return False
        point = yield from self._solve(index + 1, point)
        yield from self._visit(index + 1, point)
        return True

    def _solve(self, index: int, neighbour: Point) -> Generator[None, None, Point]:
        """From the solution for the next index towards 0."""
        point = yield from self.path.trial(self.strength(index), neighbour, self.path.rough)
        if index:
            self._changes[index - (index > 0)] = norm(point.x - neighbour.x)
        if index >= 0:
            self._top = index, point
        return point

    def _visit(self, index: int, point: Point) -> Generator[None, None, tuple[_Response, float]]:
        path, strength = self.path, self.strength(index)
        response = yield from self._response(strength, point)
        score = path.scores[strength] = self._score(point, response)
        self._gains[index] = math.sqrt(abs(response.spread))
        self._deviations[index] = norm(point.residual) / math.sqrt(
            abs(self.m - response.freedom) or 1
        )
        if score < self.least:
            self.best, self.least, path.strength, path.point = index, score, strength, point
        return response, score

    def _score(self, point: Point, response: _Response) -> float:
        m, left, size = self.m, self.m - response.freedom, max(norm(point.x), self._least_size)
        if not (left > 0 and response.spread >= 0):  # rounding has taken over
            return math.inf
        fitted = min(response.fitted, _CHANCE * math.sqrt(abs(response.fitted)))
        fitted *= self._caution(size, response)
        return robust_gcv.score(m, norm(point.residual) / left, fitted, size / self._least_size)

    def _caution(self, size: float, response: _Response) -> float:
        gain = max(size, self._least_size) / (norm(self.path.problem.b) or 1)
        growth = abs(response.spread) / (response.fitted or 1) / gain**2
        return robust_gcv.caution(growth)

    def _response(self, strength: float, point: Point) -> Generator[None, None, _Response]:
        """Exactly if the problem is small, else by nudging b (Ramani, Blu and Unser, 2008)."""
        path, problem = self.path, self.path.at(strength, self.path.rough)
        if point.inverse_hessian is not None and is_small(problem):
            influence = point.inverse_hessian(self._gram)  # has the eigenvalues of H
            spread = np.trace(point.inverse_hessian(influence.T))
            return _Response(np.trace(influence), np.sum(influence * influence.T), spread)
        size = norm(point.residual) if problem.parts else math.sqrt(point.objective)
        nudge = _NUDGE * size / math.sqrt(self.m)
        totals = np.zeros(3)
        for signs, slope in zip(self._probes, self._slopes, strict=True) if nudge else ():
            probe = signs if self._sizes is None else signs * self._sizes
            nudged = dataclasses.replace(problem, b=problem.b + nudge * probe)
            moved = yield from path.solve(
                nudged,
                dataclasses.replace(point, x=problem.clip(point.x + nudge * slope.astype(float))),
            )
            slope[:] = (moved.x - point.x) / nudge
            image = probe - (moved.residual - point.residual) / nudge
            totals += probe @ image, image @ image, (norm(moved.x - point.x) / nudge) ** 2
            del moved, image
        return _Response(*totals / len(self._probes))
