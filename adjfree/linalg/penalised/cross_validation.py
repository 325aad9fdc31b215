"""The strength that the data themselves suggest."""

import dataclasses
import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.penalised.path import Path
from adjfree.linalg.penalised.problem import Point

_RATIO = 10 ** (1 / 3)  # of neighbouring strengths; the error changes by a few percent in between
_RISE = 3.0  # chance moves the score by about 1/√m, so this many times that is a true rise
_CAUTION_PER_DECADE = 2.0  # see _MOST_CAUTION: it is reached where noise grows 18-fold
_MOST_CAUTION = 5.0  # less lets severely ill-posed problems fit noise, more blurs them
_CLIMB = 2  # strengths above the least score that may be taken; the best is seldom further
_FULL_FIT = 0.99  # of the degrees of freedom that there are; weaker strengths give the same x
_FLAT = 1e-3  # a score that falls by less has reached its limit
_PROBED_DATA = 4000  # probes times data; this many fix the degrees of freedom to 2% of m
_MOST_PROBES = 8  # each costs a solve
_NUDGE = 0.3  # of the residual: above the error of a rough solve, yet adds a mere 4% to the noise
_BLIND = 1e-12  # a row with this share of the typical image and datum is empty


@dataclass(frozen=True)
class _Response:
    """With x′ the derivative of x by b, and H = A x′: tr H, ‖H‖²_F and ‖x′‖²_F."""

    freedom: float
    fitted: float
    spread: float


def cross_validate(path: Path, rng: np.random.Generator) -> Generator[None, None, None]:
    """Move `path` to the strength of robust generalised cross-validation (Lukas, 2006).

    The score is m‖r‖²/(m − tr H)² · (1 + c‖H‖²_F/m). Plain cross-validation, c = 0, predicts b
    best, but now and then fits noise that ruins x. So the caution c grows with how much more x
    amplifies the noise than it does the data: it is 0 for denoising and inpainting.

    A good x also needs more strength than a good prediction. So the choice climbs from the least
    score while x changes ever less from one strength to the next (quasi-optimality).
    """
    scorer, first = _Scorer(path, rng), path.first
    path.strength = first
    scores: dict[int, float] = {}
    changes: dict[int, float] = {}  # from the solution of this index to the next stronger one
    rise, anchor = 1 + _RISE / math.sqrt(scorer.m), path.point
    for direction, index in ((-1, 0), (1, 1)):
        point = anchor
        while (
            direction < 0
            or index <= min(scores, key=scores.__getitem__) + _CLIMB + 1
            or scores[index - 1] <= rise * min(scores.values())
        ):
            strength, last = first * _RATIO**index, point
            point = yield from path.trial(strength, last, path.rough)
            response = yield from scorer.response(strength, point)
            least = min(scores.values(), default=math.inf)
            score = scores[index] = path.scores[strength] = scorer.score(point, response)
            if score <= least:
                path.strength, path.point = strength, point
            if index:
                changes[min(index, index - direction)] = norm(point.x - last.x)
            else:
                anchor = point
            is_fitted = response.freedom >= _FULL_FIT * min(scorer.m, len(point.x))
            if direction > 0:
                if path.is_strongest(strength, point):
                    break
            elif (
                score > rise * least
                or path.is_weakest(strength)
                or (is_fitted and score >= (1 - _FLAT) * least)
            ):
                break
            index += direction
    index = least_index = min(scores, key=scores.__getitem__)
    while index < least_index + _CLIMB and changes.get(index + 1, math.inf) < changes.get(
        index - 1, 0
    ):
        index += 1
    path.strength = first * _RATIO**index


class _Scorer:
    """Measures how a solution follows the data: exactly if it is small, else by nudging b."""

    def __init__(self, path: Path, rng: np.random.Generator) -> None:
        self._path, problem = path, path.problem
        # Rows of weight 0, or those that a mask has emptied, would pass for data without noise.
        seen = np.abs(problem.A.sample) > _BLIND * norm(problem.A.sample)
        self._rows = seen | (np.abs(problem.b) > _BLIND * norm(problem.b))
        self.m = max(int(self._rows.sum()), 1)
        count = min(math.ceil(_PROBED_DATA / self.m), _MOST_PROBES)
        self._probes = [rng.choice([-1.0, 1.0], problem.A.m) * self._rows for _ in range(count)]
        self._slopes: list[Array | float] = [0.0] * count  # x′ times each probe, as last seen

    def score(self, point: Point, response: _Response) -> float:
        m, left = self.m, self.m - response.freedom
        if not left > 0:
            return math.inf
        caution, size = _MOST_CAUTION, norm(point.x)
        if response.fitted and size:
            growth = response.spread / response.fitted * (norm(self._path.problem.b) / size) ** 2
            caution = min(_CAUTION_PER_DECADE * math.log10(max(growth, 1.0)), caution)
        return m * (norm(point.residual) / left) ** 2 * (1 + caution * response.fitted / m)

    def response(self, strength: float, point: Point) -> Generator[None, None, _Response]:
        path = self._path
        problem = path.at(strength)
        if point.inverse_hessian is not None and path.goal.is_small(problem.A.d):
            influence = point.inverse_hessian(problem.A.gram)  # has the eigenvalues of H
            spread = np.trace(point.inverse_hessian(influence.T))
            return _Response(np.trace(influence), np.sum(influence * influence.T), spread)
        # Girard's estimate of the traces, by a difference quotient (Ramani, Blu and Unser, 2008).
        nudge = _NUDGE * norm(point.residual) / math.sqrt(self.m)
        totals = np.zeros(3)
        for index, probe in enumerate(self._probes if nudge else []):
            nudged = dataclasses.replace(problem, b=problem.b + nudge * probe)
            x = problem.clip(point.x + nudge * self._slopes[index])
            moved = yield from path.solve(nudged, dataclasses.replace(point, x=x), path.rough)
            slope = self._slopes[index] = (moved.x - point.x) / nudge
            image = probe - (moved.residual - point.residual) / nudge
            totals += probe @ image, image @ image, slope @ slope
        return _Response(*totals / len(self._probes))
