"""An interior-point method, for problems so small that a dense factorisation is cheap."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import linalg, sparse

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.subproblem import Subproblem

MATRICES = 5  # dense ones at the peak: AᵀA, LᵀL, the Hessian, a sum on its way, the last factor
_MOST_STEPS = 300  # about five times what the hardest test problem takes
_DECREASE = 0.05  # of μ, once x is near its centre; Newton's method catches up in a step or two
_LEAST_MU = 1e-32  # b has a norm near 1, so this is the square of the rounding error
_TO_THE_BOUNDARY = 0.995  # the share of the way to a bound that one step may go
_ARMIJO = 1e-4  # the share of the promised decrease that a step must keep
_HALVINGS = 30  # a step that is still uphill after these is lost in rounding
_PROXIMAL = 100.0  # lets a barrier push an idle unknown a tenth of the size that b suggests for it
_JITTER = 1e-15  # the least share of the diagonal that makes a singular Hessian definite


def interior_point(problem: Subproblem, start: Array) -> Iterator[Point]:
    """A point for each value of the barrier's weight μ, until rounding ends the progress.

    A bound becomes −μ log(distance), and a length ‖z‖ the least of κt − μ log(t² − ‖z‖²) over t,
    for κ = strength/2. Newton's method follows the minimum as μ falls, with the multipliers as
    unknowns of their own (Chan, Golub and Mulet, 1999). It is blind to units and to conditioning.
    """
    barrier = _Barrier(problem, start)
    for left in reversed(range(_MOST_STEPS)):
        if barrier.step() or not left:
            yield barrier.point()
            barrier.mu *= _DECREASE
            if barrier.mu < _LEAST_MU:
                return


class _Barrier:
    """x, a multiplier ν for each finite bound, and the vectors p = y/κ."""

    inverse_hessian: Callable[[Array], Array]

    def __init__(self, problem: Subproblem, start: Array) -> None:
        self.problem, self.kappa, d = problem, problem.strength / 2, len(start)
        L, self.parts = problem.L, problem.parts
        self.gram = problem.A.gram + np.diag(np.full(d, problem.damp**2))
        if L is not None and not self.parts:
            self.gram += problem.strength * L.gram
        self.L = sparse.csr_array((0, d)) if L is None else L.compressed
        self.Lt = self.L.T.tocsr()
        squares = self.gram.diagonal()
        self.squares = np.where(squares > 0, squares, squares.mean() or 1.0)
        low, high = problem.bounds or (np.full(d, -np.inf), np.full(d, np.inf))
        self.moves = (low < high) & (squares + (L.squares if L and self.parts else 0) > 0)
        below, above = (np.flatnonzero(self.moves & np.isfinite(side)) for side in (low, high))
        self.bounded, self.limits = np.r_[below, above], np.r_[low[below], high[above]]
        self.sides = np.r_[np.ones(len(below)), -np.ones(len(above))]
        size = norm(problem.b) or 1.0
        margin = np.minimum(size / np.sqrt(d * self.squares), high / 4 - low / 4) * self.moves
        self.x = np.clip(start, low + margin, high - margin)
        self.distances = np.maximum(
            self.sides * (self.x[self.bounded] - self.limits), margin[self.bounded]
        )
        self.p = np.zeros((self.parts, self.L.shape[0] // self.parts if self.parts else 0))
        self.count = len(self.limits) + self.p.shape[1]
        self.mu = max(assess(problem, self.x).objective, size**2) / max(self.count, 1)
        if self.parts:  # begin with every length smoothed
            self.mu = max(self.mu, self.kappa * size / math.sqrt(self.squares.sum()))
        self.nu = self.mu / self.distances
        # A proximal term as weak as μ, or a barrier would push x along the null space for ever.
        self.start = start
        self.proximal = (
            np.bincount(self.bounded, minlength=d) * self.squares * (_PROXIMAL * d / size**2)
        )
        rows = np.arange(self.p.size).reshape(self.p.shape)
        self._block_columns = np.tile(rows.T.ravel(), self.parts)

    def step(self) -> bool:
        """One step of Newton's method. True if x was near the minimum for this μ."""
        problem, mu, d = self.problem, self.mu, len(self.x)
        smooth = problem.data_gradient(self.x, problem.b - problem.A.apply(self.x))
        z, hessian = self.L @ self.x, self.gram.copy()
        hessian.flat[:: d + 1] += mu * self.proximal
        if not self.parts:
            smooth += problem.strength * (self.Lt @ z)
        smooth += mu * self.proximal * (self.x - self.start)
        gradient = smooth - np.bincount(self.bounded, self.sides * mu / self.distances, d)
        hessian.flat[:: d + 1] += np.bincount(self.bounded, self.nu / self.distances, d)
        if self.parts:
            centre, blocks = self._linearised(z.reshape(self.p.shape))
            gradient += self.kappa * (self.Lt @ centre.ravel())
            hessian += self.kappa * (self.Lt @ (blocks @ self.L)).toarray()
        self.inverse_hessian = _inverse(hessian, self.moves)
        dx = -self.inverse_hessian(gradient)
        decrement, dz, away = -float(gradient @ dx), self.L @ dx, self.sides * dx[self.bounded]
        # From products, since rounding may have left the Gram matrix indefinite.
        slope, curvature = smooth @ dx, norm(problem.A.apply(dx)) ** 2
        curvature += float(dx @ ((problem.damp**2 + mu * self.proximal) * dx))
        curvature += 0.0 if self.parts else problem.strength * norm(dz) ** 2

        length = _room(self.distances, away)
        for _ in range(_HALVINGS):
            rise = length * slope + length**2 / 2 * curvature
            rise -= mu * np.log1p(length * away / self.distances).sum()
            if self.parts:
                rise += self._rise_of_lengths(z, length * dz)
            if is_downhill := rise <= -_ARMIJO * length * decrement:
                break
            length /= 2
        dnu = (mu - self.nu * away) / self.distances - self.nu
        self.nu = self.nu + _room(self.nu, dnu) * dnu
        if self.parts:
            self.p = problem.shortened(centre.ravel() + blocks @ dz, 1.0).reshape(self.p.shape)
        if is_downhill:
            self.x, self.distances = self.x + length * dx, self.distances + length * away
        return not is_downhill or not self.count or decrement <= mu * math.sqrt(self.count)

    def point(self) -> Point:
        """x, with the unknowns that a bound or the penalty holds put exactly in their place."""
        problem, x = self.problem, self.x.copy()
        dual = self.kappa * self.p.ravel() if self.parts else None
        held = self.nu > self.distances * self.squares[self.bounded]
        x[self.bounded[held]] = self.limits[held]
        if problem.shrinks_x:
            spare = self.kappa * (1 - problem.lengths(self.p))
            x[
                np.tile(spare, self.parts) > self.squares * np.tile(problem.lengths(x), self.parts)
            ] = 0
        point = assess(problem, problem.clip(x), dual)
        return dataclasses.replace(point, inverse_hessian=self.inverse_hessian)

    def _linearised(self, z: Array) -> tuple[Array, sparse.csr_array]:
        """z/t, and the derivative (I − p zᵀ/ω)/t of p by z, made symmetric. ω is t − μ/κ."""
        smoothing = self.mu / self.kappa
        omega = np.hypot(smoothing, self.problem.lengths(z))
        t = smoothing + omega
        outer = self.p[:, None] * (z / omega)
        blocks = (np.eye(self.parts)[:, :, None] - (outer + outer.transpose(1, 0, 2)) / 2) / t
        ends = np.arange(z.size + 1) * self.parts
        entries = blocks.transpose(0, 2, 1).ravel()
        return z / t, sparse.csr_array((entries, self._block_columns, ends), (z.size, z.size))

    def _rise_of_lengths(self, z: Array, dz: Array) -> float:
        """The change of Σ κt − μ log t, without subtracting two nearly equal sums."""
        smoothing, lengths = self.mu / self.kappa, self.problem.lengths
        before, after = np.hypot(smoothing, lengths(z)), np.hypot(smoothing, lengths(z + dz))
        dt = (dz * (2 * z + dz)).reshape(self.p.shape).sum(axis=0) / (before + after)
        ratio = (smoothing + after) / (smoothing + before)
        return float(self.kappa * dt.sum() - self.mu * np.log(ratio).sum())


def _room(positive: Array, change: Array) -> float:
    """The share of the change, at most all, that keeps the entries positive."""
    fastest = float((-change / positive).max(initial=0.0))
    return min(1.0, _TO_THE_BOUNDARY / fastest) if fastest else 1.0


def _inverse(hessian: Array, moves: Array) -> Callable[[Array], Array]:
    """The inverse on the unknowns that move, and zero on the rest. It spoils `hessian`."""
    hessian[~moves], hessian[:, ~moves] = 0, 0
    diagonal, jitter = np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0), _JITTER
    while True:
        np.fill_diagonal(hessian, diagonal * (1 + jitter))
        try:
            solve = partial(linalg.cho_solve, linalg.cho_factor(hessian.T), check_finite=False)
        except linalg.LinAlgError:
            jitter *= 10
        else:
            return lambda right: np.asarray(solve((right.T * moves).T))
