"""The noise, the slope and the curvature of f, from a few evaluations along a line.

The k-th differences of a smooth function fall as spacing^k, and those of noise do not fall at all.
So where two successive orders agree, both show the noise (Moré and Wild, Estimating computational
noise, SIAM J. Sci. Comput. 33, 2011). The entries of f are pooled, so few points will do.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from adjfree.linalg.arrays import Array, epsilon, is_finite, norm
from adjfree.nonlinear.simulator import Simulator

FIRST_SPACING = 1e-6  # its third power is below rounding, even if f bends ten times sooner than x
LONGEST_STEP = 0.1  # of an unknown's size; no difference reaches further
_NEAR = 1e-3  # a failure beyond this spacing is one of distance, and not of direction
_EPSILON = epsilon(np.dtype(float))
_POINTS, _SAMPLES = 4, 4  # further points on the line; more if fewer differences would be pooled
_ATTEMPTS, _RESPACING = 5, 30.0
_LEAP = 1e3  # the most by which a guess at a size grows before it is tested
HUGE = 1e3  # times the data; such a change of f is what a wrapper returns for a failure
_AGREEMENT = 4.0  # Moré and Wild's factor between the estimates of successive orders
VISIBLE = 10.0  # times the noise; a smaller difference may be noise alone
_WRONG_JVP = 1e-3  # a hundred times the truncation error of the difference that tests it
_ROUNDING = 1e-12  # noise below this share is double precision's, whose size needs no watching


@dataclass(frozen=True)
class Noise:
    """What the line has shown. Norms are weighted, and lengths are in the sizes of the unknowns.

    Attributes
    ----------
    level
        The norm of the error of one evaluation.
    magnitude
        The norm of f and of its terms there, to which rounding errors are proportional.
    slope, curvature
        The norms of the first and the second derivative. A curvature that the noise hides is 0.
    spacing
        That of the points, from which the next measurement may start.
    """

    level: float
    magnitude: float
    slope: float
    curvature: float
    spacing: float

    @property
    def precision(self) -> float:
        return max(self.level / (self.magnitude or 1.0), _EPSILON / 2)

    @property
    def is_rounding(self) -> bool:
        return self.precision <= _ROUNDING


class Line:
    """A ray from x, within the bounds, along which each unknown moves by about its size.

    Its signs are random. x may lie at the edge of what f takes, as a rate of 0 does, so where f
    fails the ray turns: first all unknowns rise, then all fall.
    """

    def __init__(
        self, simulator: Simulator, x: Array, value: Array, sizes: Array, rng: np.random.Generator
    ) -> None:
        self._simulator, self._x, self._value, self._sizes = simulator, x, value, sizes
        # No round numbers, so that the roundings of the points differ.
        self._lengths = rng.uniform(0.5, 1, len(x)) * sizes
        self._signs = deque([rng.choice([-1.0, 1.0], len(x)), np.ones(1), -np.ones(1)])

    def values(self, spacing: float, count: int) -> Array:
        """f at x and at `count` further points. An unknown with little room moves less."""
        for _ in range(len(self._signs)):
            values = self._simulator.values(self._points(spacing, count))
            if is_finite(values) or spacing > _NEAR:
                break
            self._signs.rotate(-1)
        return np.vstack([self._value, values])

    def _points(self, spacing: float, count: int) -> Array:
        above, below = self._simulator.high - self._x, self._x - self._simulator.low
        is_free = np.minimum(above, below) >= count * spacing * self._lengths
        is_upward = np.where(is_free, self._signs[0] > 0, above >= below)
        step = np.minimum(spacing * self._lengths, np.where(is_upward, above, below) / count)
        moves = np.outer(np.arange(1, count + 1), np.where(is_upward, step, -step))
        return self._simulator.feasible(self._x + moves)

    def noise(self, data_size: float, spacing: float = FIRST_SPACING) -> Noise | None:
        """Measure it, at a spacing at which f changes visibly and smoothly. None if f fails."""
        count = _POINTS + max(math.ceil(_SAMPLES / len(self._value)) - 1, 0)
        found, was_too_wide, was_too_narrow = None, False, False
        for _ in range(_ATTEMPTS):
            values = self._simulator.weighed(self.values(spacing, count))
            is_too_wide, is_too_narrow = True, False
            if is_usable := norm(values[1:] - values[0]) <= HUGE * data_size:
                narrower, found = found, self._read(values, spacing)
                third, fourth = _deviations(values)[2:4]
                change = found.slope * spacing
                is_too_wide = third > _AGREEMENT * max(fourth, _EPSILON * found.magnitude)
                is_too_wide |= count * change > LONGEST_STEP * data_size
                if is_too_wide and was_too_narrow and narrower and not narrower.is_rounding:
                    return narrower  # a bend of f would pass for noise
                is_too_narrow = not is_too_wide and change <= VISIBLE * found.level
                is_too_narrow &= spacing * _RESPACING * count <= 2 * LONGEST_STEP
            if is_too_wide and not (was_too_narrow and is_usable):
                spacing, was_too_wide = spacing / _RESPACING, True
            elif is_too_narrow and not was_too_wide:
                spacing, was_too_narrow = spacing * _RESPACING, True
            else:
                break
        return found

    def with_far_curvature(self, noise: Noise) -> Noise:
        """Look further out for a curvature that the noise has hidden. If it is 0, f is affine."""
        spacing = LONGEST_STEP / 2
        values = self._simulator.weighed(self.values(spacing, 2))
        if not is_finite(values):
            return replace(noise, curvature=noise.slope / spacing)
        level = max(noise.level, noise.precision * (norm(values[-1]) + noise.slope * LONGEST_STEP))
        bend = norm(np.diff(values, 2, axis=0))
        return replace(noise, curvature=bend / spacing**2 if bend > VISIBLE * level else 0.0)

    def error_of_jvp(self, noise: Noise) -> float | None:
        """The relative gap between the user's jvp and a difference, if that cannot explain it."""
        simulator, curvature = self._simulator, max(noise.curvature, noise.slope)
        spacing = min(math.sqrt(noise.level / curvature), LONGEST_STEP) if curvature else 0.0
        spacing = max(spacing, FIRST_SPACING)
        change = self.values(spacing, 1)[1] - self._value
        point = self._points(spacing, 1)[0]
        size = simulator.size_of(change)
        gap = simulator.size_of(simulator.derivative(self._x, point - self._x) - change)
        return gap / (size or gap) if gap > _WRONG_JVP * size + VISIBLE * noise.level else None

    def _read(self, values: Array, spacing: float) -> Noise:
        count = len(values) - 1
        slope = norm(values[-1] - values[0]) / (count * spacing)
        moved = self._sizes > 0
        reach = norm(self._x[moved] / self._sizes[moved]) / math.sqrt(max(moved.sum(), 1))
        magnitude = norm(values[-1]) + slope * (reach + count * spacing)
        _, second, *higher = _deviations(values)
        level = max(*higher[:2], _EPSILON / 2 * norm(values[0]))
        curvature = math.sqrt(6) * second / spacing**2 if second > VISIBLE * level else 0.0
        return Noise(level, magnitude, slope, curvature, spacing)


def _deviations(values: Array) -> list[float]:
    """For each order k from 1, the noise that would explain the k-th differences of the rows."""
    orders = range(1, len(values))
    # The k-th difference of independent errors has the variance σ² (2k choose k).
    return [
        norm(np.diff(values, k, axis=0)) / math.sqrt((len(values) - k) * math.comb(2 * k, k))
        for k in orders
    ]


def size_of_zeros(
    simulator: Simulator, x: Array, value: Array, zeros: Array, data_size: float, visible: float
) -> float:
    """How far the unknowns that start at 0 must move to change f by the size of the data.

    1 if moves up to that change f by no more than `visible`.
    """
    size, rng = 1.0, np.random.default_rng(0)
    for _ in range(_ATTEMPTS):
        line = Line(simulator, x, value, size * zeros, rng)
        change = simulator.size_of(line.values(FIRST_SPACING, 1)[1] - value)
        if not change <= LONGEST_STEP * data_size:  # it may have saturated, or failed
            size *= FIRST_SPACING
        elif change > visible:
            if (factor := FIRST_SPACING * data_size / change) <= _LEAP:
                return size * factor
            size *= _LEAP  # so slight a change may be of the second order
        elif 1 <= size < LONGEST_STEP / FIRST_SPACING:
            size *= _LEAP
        else:
            return min(size, 1.0)
    return size
