"""The minimum of an objective with a loss: by iteratively reweighted least squares, or by ADMM."""

import dataclasses
import math
from collections.abc import Generator, Iterable

import numpy as np

from adjfree.linalg.arrays import Array
from adjfree.linalg.convex.admm import admm
from adjfree.linalg.convex.continuation import Continuation
from adjfree.linalg.convex.data_copy import DataCopy
from adjfree.linalg.convex.loss_problem import LossProblem, Parabolas
from adjfree.linalg.convex.methods import has_stalled, is_small
from adjfree.linalg.convex.optimality import Point
from adjfree.linalg.convex.programme import Programme
from adjfree.linalg.convex.whitening import choose_strength
from adjfree.linalg.losses.base import Loss
from adjfree.linalg.proposal import Proposal, StrengthChoice
from adjfree.linalg.stall import Stall
from adjfree.linalg.subproblem import Subproblem

Work = Generator[None, None, None]

_FORCING = 0.1  # each round aims at this share of its optimality; the next one changes the weights
_PATIENCE = 50  # rounds in which the optimality must halve
_SETTLED = 0.03  # a scale that changes by less is as good as it will get
_MOST_ESTIMATES = 100  # exact data let it fall for ever, by a factor each round
_LEAST_SCALE = 100  # roundings of a typical datum; a smaller residual is no outlier
_FIRST_STEPS = 2  # towards a noise level; few, so that the weights fall before outliers are fitted
_MOST_CURVATURE = 1.5  # times the parabolas'; with less than twice theirs, a step lowers the loss
_STRIDE = 30  # iterations of ADMM between points, each of which costs about five more
_SLOW_GAIN = 0.8  # counts as progress of ADMM, whose slow end is still quicker than rounds
_HALVINGS = 60  # of a step; it is then lost in rounding


class Reweighting(Programme):
    """Each round replaces the loss by parabolas at the present x, and minimises those.

    The strength and the scale of the loss are fixed before x is proved. `path` keeps the data as
    they are, without the weights of a round.
    """

    _loss: Loss | None = None  # once its scale is fixed

    def _work(self) -> Work:
        path, loss = self.path, self._loss or self._objective.loss
        assert loss is not None
        path.point = self._problem(loss).with_residual(path.point)
        if self._loss is None:
            if self._objective.chooses_strength and self._estimate is None:
                yield from self._choose_strength(loss)
                loss = self._scaled(loss)
            loss = yield from self._choose_scale(loss)
            if (start := loss.convex()) is not loss:
                yield from self._descend(start)
            self._loss = loss
        self._loss = yield from self._descend(loss)
        yield

    def _choose_strength(self, loss: Loss) -> Work:
        path = self.path
        choices = choose_strength(self._problem(loss), path.point, self._objective.noise_level)
        for trials in choices:
            self._show(trials.point)
            yield
        path.strength, path.residuals, path.scores = (
            trials.strength,
            trials.residuals,
            trials.scores,
        )
        self._estimate = (choice := super()._choice()) and choice._replace(is_estimated=True)

    def _choose_scale(self, open_loss: Loss) -> Generator[None, None, Loss]:
        """Estimate it from the residual and fit with it, in turn, until it has settled."""
        previous = math.inf
        for count in range(_MOST_ESTIMATES):
            loss = self._scaled(open_loss)
            if (
                loss is open_loss
                or not loss.f_scale
                or abs(loss.f_scale / previous - 1) <= _SETTLED
            ):
                break
            previous, problem = loss.f_scale, self._problem(loss.convex())
            near = problem.parabolas(self.path.point)
            if self._is_at_noise_level(problem, near):
                break
            yield from self._round(problem, near, count)
        return loss

    def _scaled(self, loss: Loss) -> Loss:
        problem, data = self._problem(loss), loss.weights * loss.b
        # A nonlinear map may return residuals, so that only its tangent has data of any size.
        sizes = np.abs(data if data.any() else problem.data(problem.plain.b))
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        rounding = max(self.path.problem.goal.precision, np.finfo(float).eps) * typical
        return loss.scaled_to(problem.data(self.path.point.residual), _LEAST_SCALE * rounding)

    def _descend(self, loss: Loss) -> Generator[None, None, Loss]:
        """Until x is optimal or no longer gains. It returns the loss with its multipliers."""
        path, problem, stall, count = self.path, self._problem(loss), Stall(), 0
        plain = problem.plain
        may_split = is_confirmed = plain.L is not None and not is_small(plain)
        while True:
            near = problem.parabolas(path.point)
            path.point, optimality = near.point, near.point.optimality
            is_optimal = optimality <= plain.goal.gtol
            if (is_optimal and is_confirmed) or self._is_at_noise_level(problem, near):
                return problem.loss
            if stall.idle_steps(min(optimality, 1.0), count) >= _PATIENCE:
                return problem.loss
            if may_split:
                problem, may_split = (yield from self._split(problem)), False
                continue
            if near.point.slopes is not None:  # a round goes by the loss's own slopes
                near = problem.parabolas(dataclasses.replace(near.point, slopes=None))
            # Multipliers move only once x has caught up with them, or the two would oscillate.
            if count and near.lags and not is_optimal:
                problem = problem.with_loss(problem.loss.updated(problem.data(near.point.residual)))
                near = problem.parabolas(path.point)
            yield from self._round(problem, near, count)
            is_confirmed, count = is_optimal, count + 1

    def _split(self, problem: LossProblem) -> Generator[None, None, LossProblem]:
        """ADMM with a copy of the residual, which needs no new start when the weights change.

        Rounds would each have to solve `tv` anew, and would free or hold only a few of the means
        of empty counts at a time.
        """
        copy, stall = DataCopy(problem, self.path.point), Stall(_SLOW_GAIN)
        for count, point in enumerate(admm(problem.plain, self.path.point, _STRIDE, copy), 1):
            self.path.point = point
            yield
            is_met = point.optimality <= problem.plain.goal.gtol
            if is_met or has_stalled(stall, point, count * _STRIDE):
                break
        return copy.problem

    def _round(self, problem: LossProblem, near: Parabolas, count: int) -> Work:
        """If x is optimal already, the round confirms it, or gains its last digits."""
        goal, start = problem.plain.goal, near.point
        if start.optimality > goal.gtol:
            aim = max(goal.gtol, _FORCING * min(start.optimality, _FORCING))
            steps = _FIRST_STEPS * 2 ** (count / 2) if goal.noise else math.inf
            goal = dataclasses.replace(goal, gtol=aim, best_fit=False, steps=steps)
        elif not (start.optimality or goal.best_fit):
            return
        weighted = dataclasses.replace(near.problem, goal=goal)
        inner = Continuation(weighted, start)
        inner.strength = weighted.strength
        # Settling may end in an exact solve, which would fit the noise.
        work: Iterable[None] = (
            inner.solve(weighted, start, shown=True) if goal.is_trial else inner.settle()
        )
        for _ in work:
            self._show(inner.point)
            yield
        self._show(inner.point)
        self.path.is_in_doubt, end = inner.is_in_doubt, self.path.point
        share = _safe_share(problem.loss, problem.data(start.residual), problem.data(end.residual))
        if share < 1:
            x = weighted.clip(start.x + share * (end.x - start.x))
            self._show(dataclasses.replace(end, x=x))

    def _problem(self, loss: Loss, plain: Subproblem | None = None) -> LossProblem:
        plain = plain or self.path.at(self.path.strength)
        goal = dataclasses.replace(plain.goal, level=0.0, steps=math.inf)
        return LossProblem(dataclasses.replace(plain, goal=goal), loss, self._scaling)

    def _show(self, point: Point) -> None:
        """Make a point of a weighted problem the present one."""
        plain, shown = self.path.problem, self.path.point
        residual = shown.residual if point.x is shown.x else plain.b - plain.A.apply(point.x)
        self.path.point = dataclasses.replace(point, residual=residual)

    def _is_at_noise_level(self, problem: LossProblem, near: Parabolas) -> bool:
        residual, optimality = problem.data(near.point.residual), near.point.optimality
        return bool(problem.plain.goal.noise) and self._objective.is_noise(residual, optimality)

    def _assess(self, problem: Subproblem, point: Point) -> Point:
        assert self._loss is not None
        return self._problem(self._loss, problem).parabolas(point).point

    def _proposal(self) -> Proposal:
        return dataclasses.replace(super()._proposal(), is_semiconvergent=False, loss=self._loss)

    def _choice(self) -> StrengthChoice | None:
        return self._estimate


def _safe_share(loss: Loss, start: Array, end: Array) -> float:
    """Of a change of the residual, along which the loss curves no more than its parabolas allow."""
    change, slopes = end - start, loss.slopes(start)
    allowed = _MOST_CURVATURE * np.vdot(change, loss.curvatures(start) * change).real
    for share in 0.5 ** np.arange(_HALVINGS):
        if np.vdot(change, loss.slopes(start + share * change) - slopes).real <= allowed:
            break
    return float(share)
