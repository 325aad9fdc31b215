"""The dense Jacobian: a difference for each unknown, with a step of its own.

A forward difference with the step h errs by about noise / (‖column‖ h) + h / size, relative to the
column. So the best step follows from the column itself, and one that turns out far from the best
is taken again (Gill, Murray and Wright, Practical Optimization, 1981, section 8.6).
"""

import math

import numpy as np

from adjfree.core.operator import unit_vectors
from adjfree.learning.model import Model
from adjfree.linalg.arrays import ROUNDING_PEAK, Array, epsilon, row_norms
from adjfree.nonlinear.computational_noise import HUGE, LONGEST_STEP
from adjfree.nonlinear.jacobian import RESOLVED, Jacobian, Site, broyden
from adjfree.nonlinear.simulator import Simulator

_ROUNDS = 5  # of differences for one column; each may change its step by `_LEAP`
_LEAP = 1e3
_ULPS = 16  # the shortest step, in units of the last digit of the unknown
_CANCELLATION = 100  # a term of f is seldom more than this many times the data
_FAR = 1.0, 1e4, 1e8, 1e16, 1e28  # in guessed sizes: the moves that look for an unknown's effect
_MOST_SEARCHES = 2


class Partials(Jacobian):
    """Costs d evaluations, or 2 d for central differences.

    `sizes` is a first guess. Where `is_guess`, the unknown starts at 0, and its size becomes the
    change that would move f by its own size. Where `is_given`, the size stays as it is.
    """

    def __init__(
        self,
        simulator: Simulator,
        x_shape: tuple[int, ...],
        sizes: Array,
        is_guess: Array,
        is_given: Array,
        diff_step: float | None,
    ) -> None:
        self._simulator, self._x_shape, self._diff_step = simulator, x_shape, diff_step
        self._largest, self._is_guess, self._is_given = sizes.copy(), is_guess.copy(), is_given
        self.sizes, self.cost = sizes.copy(), len(sizes)
        self.column_norms = np.zeros(len(sizes))
        self._searches = np.zeros(len(sizes), int)
        self._has_responded = np.zeros(len(sizes), bool)

    def lost_unknowns(self) -> Array:
        return np.flatnonzero(self._has_responded & (self.column_norms == 0))

    def resolution(self) -> float:
        return float(self._singular_pairs()[0].min(initial=np.inf))

    def blind_directions(self) -> Array:
        values, vectors = self._singular_pairs()
        blind = vectors[values < RESOLVED]
        return np.asarray(blind / row_norms(blind / self.sizes)[:, None])

    def _singular_pairs(self) -> tuple[Array, Array]:
        """For the columns that respond, each divided by its error; the vectors are steps in x."""
        responds = self.column_norms > 0
        errors = (self._errors * self.column_norms)[responds]
        columns = self._simulator.weighed(self.matrix.T[responds] / errors[:, None])
        left, values, _ = np.linalg.svd(np.ascontiguousarray(columns).view(float), False)
        vectors = np.zeros((len(values), len(responds)))
        vectors[:, responds] = left.T / errors
        return values, vectors

    def renew(self, site: Site) -> None:
        simulator, d = self._simulator, len(site.x)
        np.maximum(self._largest, np.abs(site.x), out=self._largest, where=~self._is_given)
        columns = np.zeros((d, len(site.value)), site.value.dtype)
        pending = np.flatnonzero(simulator.low < simulator.high)
        if simulator.jvp is None:
            errors = self._differentiate(site, columns, pending)
        else:
            for index, unit in zip(pending, unit_vectors(pending, d, site.x.dtype), strict=True):
                columns[index] = simulator.derivative(site.x, unit)
            errors = np.full(d, simulator.jvp_precision)
        self.matrix, self.cost = columns.T, site.order * len(pending)
        self.column_norms = row_norms(simulator.weighed(columns))
        self._errors, responds = errors, self.column_norms > 0
        self.precision = float(np.median(errors[responds])) if responds.any() else 1.0
        self._has_responded |= responds
        sizes = self._sizes(site, self.column_norms)
        self._largest = np.where(self._is_guess & responds, sizes, self._largest)
        self._is_guess &= ~responds
        # An offset such as a date is large, but f may bend within a small part of it.
        limit = _CANCELLATION * site.data_size / self.column_norms
        self.sizes = np.where(self._is_given, sizes, np.minimum(sizes, limit))

    def update(self, step: Array, change: Array) -> bool:
        self.matrix = broyden(self.matrix, step, change, self.sizes)
        self.column_norms = row_norms(self._simulator.weighed(self.matrix.T))
        return True

    def model(self) -> Model:
        simulator = self._simulator
        model = Model.from_matrix(self.matrix, self._x_shape, simulator.b_shape, self.cost)
        model.error, model.exact = self.precision, False
        return model

    def search_further(self, site: Site) -> bool:
        """Move the unknowns that f does not respond to much further; say whether it does now.

        Their sizes may have been guessed too small by many decades. Such far points may trouble a
        simulator, so this waits until nothing else is left to try.
        """
        simulator, is_found = self._simulator, False
        own_size = simulator.size_of(site.value) or site.data_size
        is_silent = (self.column_norms == 0) & (simulator.low < simulator.high)
        for index in np.flatnonzero(is_silent & (self._searches < _MOST_SEARCHES)):
            self._searches[index] += 1
            is_upward = (
                simulator.high[index] - site.x[index] >= site.x[index] - simulator.low[index]
            )
            for length in self._largest[index] * np.array(_FAR):
                offsets = np.array([length if is_upward else -length])
                change = simulator.size_of(self._probe(site, np.array([index]), offsets)[1])
                if change > _ULPS * site.error:
                    self._largest[index] = self.sizes[index] = length * own_size / change
                    is_found = True
                    self._has_responded[index] = self._is_guess[index] = True
                if not change <= _ULPS * site.error:
                    break
        return is_found

    def _sizes(self, site: Site, norms: Array) -> Array:
        """An unknown that has shrunk keeps its size, up to what moves f by the size of the data."""
        sizes = np.minimum(self._largest, site.data_size / norms)
        own_size = self._simulator.size_of(site.value) or site.data_size
        sizes = np.where(self._is_guess & (norms > 0), own_size / norms, sizes)
        return np.where(self._is_given, self._largest, np.maximum(sizes, np.abs(site.x)))

    def _best_steps(self, site: Site, norms: Array, sizes: Array) -> Array:
        if self._diff_step is not None:
            return self._diff_step * sizes
        steps, root = LONGEST_STEP * sizes, 1 / (site.order + 1)
        if not site.is_affine:
            steps = np.minimum(steps, sizes * (site.error / (norms * sizes)) ** root)
            # However large an unknown is, f is not trusted to be linear over a change of its size.
            most_change = site.data_size * (site.error / site.data_size) ** (root / 2)
            steps = np.minimum(steps, most_change / norms)
        return np.maximum(steps, _ULPS * epsilon(self._simulator.x_type) * np.abs(site.x))

    def _differentiate(self, site: Site, columns: Array, pending: Array) -> Array:
        """Fill in the pending columns, and return their relative errors."""
        simulator = self._simulator
        norms, sizes = self.column_norms.copy(), self._sizes(site, self.column_norms)
        guesses = max(site.data_size, site.noise.slope) / sizes
        steps = self._best_steps(site, np.where(norms > 0, norms, guesses), sizes)
        rooms = np.array([simulator.high - site.x, site.x - simulator.low])
        slack = max(site.noise.precision, site.error / site.data_size) ** (-1 / 8 / site.order)
        taken = np.full(len(steps), np.nan)
        for attempt in range(_ROUNDS):
            wanted = _offsets(steps[pending], rooms[:, pending], site.order)
            offsets, changes = zip(*(self._probe(site, pending, o) for o in wanted), strict=True)
            is_good = np.ones(len(pending), bool)
            for offset, change in zip(offsets, changes, strict=True):
                # A wrapper may return a huge number for a failure, so the other side is tried once.
                is_huge = row_norms(simulator.weighed(change)) > HUGE * site.data_size
                is_huge &= (self.column_norms[pending] > 0) & (attempt == 0)
                failed = np.isnan(change[:, 0]) | is_huge
                sides = (offset[failed] < 0).astype(int)
                rooms[sides, pending[failed]] = abs(offset[failed]) / _LEAP
                is_good &= ~failed
            done = pending[is_good]
            columns[done] = _slopes(offsets, changes)[is_good]
            norms[done], taken[done] = row_norms(simulator.weighed(columns[done])), steps[done]
            sizes = self._sizes(site, norms)
            best = np.clip(self._best_steps(site, norms, sizes), steps / _LEAP, steps * _LEAP)
            is_near = np.maximum(best / steps, steps / best) <= slack
            steps[done] = best[done]
            if not len(pending := pending[~(is_good & is_near[pending])]):
                break
        if np.isnan(taken[pending]).any():
            raise simulator.cannot_differentiate()
        # A change that the noise may explain says nothing about the column.
        columns[norms * taken <= ROUNDING_PEAK * site.error] = 0
        truncation = (taken / sizes) ** site.order / math.factorial(site.order + 1)
        truncation *= not site.is_affine
        return np.asarray(
            np.maximum(site.error / (norms * taken), site.noise.precision) + truncation
        )

    def _probe(self, site: Site, indices: Array, offsets: Array) -> tuple[Array, Array]:
        """Move each of these unknowns on its own: the offsets as rounded, and the changes of f."""
        simulator, changes = (
            self._simulator,
            np.empty((len(indices), len(site.value)), site.value.dtype),
        )
        offsets, batch = offsets.copy(), simulator.operator.concurrency
        for start in range(0, len(indices), batch):
            part = slice(start, start + batch)
            units = unit_vectors(indices[part], len(site.x), site.x.dtype)
            points = simulator.feasible(site.x + units * offsets[part, None])
            offsets[part] = (points - site.x).sum(axis=1)
            changes[part] = simulator.values(points) - site.value
        return offsets, changes


def _offsets(steps: Array, rooms: Array, order: int) -> list[Array]:
    """Where to evaluate. Without room on both sides, all points lie on the side that has more."""
    above, below = rooms
    is_upward = above >= np.minimum(order * steps, below)
    near = np.where(is_upward, np.minimum(steps, above / order), -np.minimum(steps, below / order))
    if order == 1:
        return [near]
    is_centred = np.minimum(above, below) >= steps
    return [np.where(is_centred, steps, near), np.where(is_centred, -steps, 2 * near)]


def _slopes(offsets: tuple[Array, ...], changes: tuple[Array, ...]) -> Array:
    """The slope at 0 of the line or the parabola through these changes."""
    secants = [change / offset[:, None] for offset, change in zip(offsets, changes, strict=True)]
    if len(secants) == 2:
        first, second = (offset[:, None] for offset in offsets)
        secants = [secants[0] + (secants[0] - secants[1]) * (first / (second - first))]
    return np.nan_to_num(secants[0], nan=0.0, posinf=0.0, neginf=0.0)  # bounds may leave no room
