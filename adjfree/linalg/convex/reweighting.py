"""Iteratively reweighted least squares, for an objective with a loss."""

import dataclasses
import math
from collections.abc import Generator

import numpy as np

from adjfree.linalg.arrays import ROUNDING_PEAK, Array, norm
from adjfree.linalg.convex.continuation import Continuation
from adjfree.linalg.convex.cross_validation import cross_validate
from adjfree.linalg.convex.discrepancy import meet_level
from adjfree.linalg.convex.methods import is_small
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.convex.programme import Programme
from adjfree.linalg.losses.base import Loss
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Anchor, Proposal, StrengthChoice
from adjfree.linalg.stacked_rows import with_row_scales
from adjfree.linalg.stall import Stall
from adjfree.linalg.subproblem import Goal, Subproblem

Work = Generator[None, None, None]

_FORCING = 0.1  # each round aims at this share of its optimality; the next one changes the weights
_PATIENCE = 50  # rounds in which the optimality must halve
_SETTLED = 0.03  # an estimate of the noise that changes by less is as good as it will get
_MOST_ESTIMATES = 100  # exact data let it fall for ever, by a factor each round
_LEAST_SCALE = 100  # roundings of a typical datum; a smaller residual is no outlier
_FIRST_STEPS = 2  # towards a noise level; few, so that the weights fall before outliers are fitted
_MOST_CURVATURE = 1.5  # times the parabolas'; with less than twice theirs, a step lowers the loss
_HALVINGS = 60  # of a step; it is then lost in rounding


class Reweighting(Programme):
    """Each round replaces the loss by parabolas at the present x, and minimises those.

    The strength is chosen first, by least squares on data whose noise has been made alike and
    whose outliers are left out. It and the scale of the loss are fixed before x is proved.
    """

    def __init__(
        self,
        objective: Objective,
        matrix: Matrix,
        anchor: Anchor,
        goal: Goal,
        estimate: StrengthChoice | None,
    ) -> None:
        super().__init__(objective, matrix, anchor, goal, estimate)
        assert objective.loss is not None
        self._loss, self._is_prepared = objective.loss, False
        self._plain = self.path.at(self.path.strength)  # with the data as they are
        self._goal = dataclasses.replace(self._plain.goal, level=0.0)
        sizes = np.abs(self._loss.weights * self._loss.b)
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        self._least_scale = _LEAST_SCALE * max(goal.precision, np.finfo(float).eps) * typical

    def _work(self) -> Work:
        if not self._is_prepared:
            if self._objective.chooses_strength and self._estimate is None:
                yield from self._choose_strength()
            yield from self._choose_scale()
            if (start := self._loss.convex()) is not self._loss:
                yield from self._descend(start)
            self._is_prepared = True
        self._loss = yield from self._descend(self._loss)
        self.path.problem, self.path.point = self._assess(self._loss, self.path.point.x)
        yield

    def _choose_strength(self) -> Work:
        """A quadratic penalty is enough to find the noise, and much quicker than another."""
        plain = self._plain
        smooth = dataclasses.replace(plain, parts=0, shrinks_x=False, bounds=None)
        misfit, x = Stall(1 - _SETTLED), self.path.point.x
        noise = self._loss.whitened(self._residual(x))[1]
        yield from self._choose_on(smooth, np.ones(len(noise)), noise, 0.0)
        while (size := self._loss.misfit(self._residual(self.path.point.x))) and misfit.has_fallen(
            size
        ):
            yield from self._choose_on(smooth, *self._whitened())
        if plain.parts or plain.bounds is not None:
            yield from self._choose_on(plain, *self._whitened())
        self._estimate = (choice := super()._choice()) and choice._replace(is_estimated=True)
        self._plain = dataclasses.replace(plain, strength=self.path.strength)
        self._loss = self._loss.scaled_to(self._residual(self.path.point.x), self._least_scale)

    def _whitened(self) -> tuple[Array, Array, float]:
        """`Loss.whitened` at the present x, and what its weights make of the noise level."""
        residual = self._residual(self.path.point.x)
        squares, noise = self._loss.whitened(residual)
        gain = norm(np.sqrt(squares) * noise) / (self._loss.misfit(residual) or 1.0)
        return squares, noise, gain * self._objective.noise_level

    def _choose_on(self, problem: Subproblem, squares: Array, noise: Array, level: float) -> Work:
        x = problem.clip(self.path.point.x)
        problem = self._weighted(problem, self.path.point.x, squares, squares * noise)[0]
        trials, path = Continuation(problem, Point(x)), self.path
        for _ in _chosen(trials, level / self._scaling.b_unit):
            path.point = trials.point
            yield
        path.point, path.strength = trials.point, trials.strength
        path.residuals, path.scores = trials.residuals, trials.scores

    def _choose_scale(self) -> Work:
        """Estimate it from the residual and fit with it, in turn, until it has settled."""
        open_loss, previous = self._loss, math.inf
        for count in range(_MOST_ESTIMATES):
            loss = open_loss.scaled_to(self._residual(self.path.point.x), self._least_scale)
            self._loss = loss
            if loss is open_loss or loss.f_scale is None or self._is_at_noise_level(loss):
                return
            if abs(loss.f_scale / previous - 1) <= _SETTLED:
                return
            previous = loss.f_scale
            yield from self._round(loss.convex(), count)

    def _descend(self, loss: Loss) -> Generator[None, None, Loss]:
        """Rounds until x is optimal or no longer gains. It returns the loss as updated."""
        stall, count = Stall(), 0
        while not self._is_at_noise_level(loss):
            optimality, is_final = yield from self._round(loss, count)
            if is_final or stall.idle_steps(min(optimality, 1.0), count) >= _PATIENCE:
                break
            loss, count = self._updated(loss), count + 1
        return loss

    def _updated(self, loss: Loss) -> Loss:
        """Multipliers move only once x has caught up with them, or the two would oscillate."""
        x = self.path.point.x
        residual = self._residual(x)
        if not (violation := loss.violation(residual) / self._scaling.b_unit):
            return loss
        point = self._stationarity(loss, x)[1]
        is_due = violation / math.sqrt(point.objective) > max(point.optimality, self._goal.gtol)
        return loss.updated(residual) if is_due else loss

    def _round(self, loss: Loss, count: int) -> Generator[None, None, tuple[float, bool]]:
        """The optimality before the round, and whether the round has confirmed x as optimal."""
        path, goal, start = self.path, self._goal, self.path.point
        problem, point = self._assess(loss, start.x)
        if not (is_final := point.optimality <= goal.gtol):
            aim = max(goal.gtol, _FORCING * min(point.optimality, _FORCING))
            steps = _FIRST_STEPS * 2 ** (count / 2) if goal.noise else math.inf
            if problem.parts and point.optimality <= _FORCING**2 and not is_small(problem):
                problem = self._following(loss, problem, start.x)
                aim = aim if loss.violation(self._residual(start.x)) else goal.gtol
            goal = dataclasses.replace(goal, gtol=aim, best_fit=False, steps=steps)
        # ADMM finds its parameters anew: those that end a round are too small to begin one.
        path.problem, path.point = dataclasses.replace(problem, goal=goal), point
        if goal.noise and not is_final:  # settling may end in an exact solve, which fits the noise
            yield from path.solve(path.problem, point, shown=True)
        elif point.optimality or goal.best_fit:
            yield from path.settle()
        before = self._residual(start.x)
        share = _safe_share(loss, before, self._residual(path.point.x), loss.curvatures(before))
        if share < 1:
            x = problem.clip(start.x + share * (path.point.x - start.x))
            path.point = dataclasses.replace(path.point, x=x)
        if is_final and not np.array_equal(path.point.x, start.x):
            is_final = self._assess(loss, path.point.x)[1].optimality <= goal.gtol
        return point.optimality, is_final

    def _following(self, loss: Loss, problem: Subproblem, start: Array) -> Subproblem:
        """With parabolas that keep their curvatures, but take their slopes from the loss."""
        last: Array | None = self._residual(start)
        curvatures = loss.curvatures(self._residual(start))

        def recentre(x: Array) -> Array | None:
            nonlocal last
            if last is not None:
                residual = self._residual(x)
                last = residual if _safe_share(loss, last, residual, curvatures) == 1 else None
            if last is None:
                return None
            return self._rows_of(loss.slopes(last) / np.sqrt(curvatures)) + problem.A.apply(x)

        return dataclasses.replace(problem, recentre=recentre)

    def _assess(self, loss: Loss, x: Array, leniency: float = 1.0) -> tuple[Subproblem, Point]:
        """`_stationarity`, with the violation of the loss's own constraints counted in."""
        problem, point = self._stationarity(loss, x, leniency)
        violation = loss.violation(self._residual(x)) / self._scaling.b_unit
        optimality = max(point.optimality, violation / (math.sqrt(point.objective) or 1.0))
        return problem, dataclasses.replace(point, optimality=optimality)

    def _stationarity(
        self, loss: Loss, x: Array, leniency: float = 1.0
    ) -> tuple[Subproblem, Point]:
        """The parabolas at x, and x with its optimality, which is the same for the loss itself."""
        residual = self._residual(x)
        curvatures, slopes = loss.curvatures(residual), loss.slopes(residual)
        goal = dataclasses.replace(self._goal, precision=leniency * self._goal.precision)
        plain = dataclasses.replace(self._plain, goal=goal)
        problem, rest = self._weighted(plain, x, curvatures, slopes)
        point = assess(problem, x, self.path.point.dual, rest)
        optimality, size = point.optimality, math.sqrt(point.objective)
        if size <= self._goal.gtol * norm(problem.b) and not self._objective.is_penalised:
            optimality = 0.0  # no loss is below zero, and the direction of so little is rounding
        return problem, dataclasses.replace(point, optimality=optimality)

    def _weighted(
        self, problem: Subproblem, x: Array, squares: Array, slopes: Array
    ) -> tuple[Subproblem, Array]:
        """Least squares with these squared weights and with these slopes at x; and its residual."""
        roots = np.sqrt(squares)
        rest = self._rows_of(np.divide(slopes, roots, where=roots > 0, out=np.zeros_like(slopes)))
        repeat = np.tile if self._scaling.is_complex else np.repeat
        A = with_row_scales(problem.A, repeat(roots, len(rest) // len(roots)), problem.goal.memory)
        changes = {"A": A, "b": rest + A.apply(x)}
        if (spectra := problem.spectra) is not None:
            changes["spectra"] = lambda: (squares.mean() * spectra()[0], spectra()[1])
        return dataclasses.replace(problem, **changes), rest  # type: ignore[arg-type]

    def _is_at_noise_level(self, loss: Loss) -> bool:
        if not self._goal.noise:
            return False
        x = self.path.point.x
        return self._objective.is_noise(self._residual(x), self._assess(loss, x)[1].optimality)

    def _residual(self, x: Array) -> Array:
        """w·(b − A x) in the user's units, with one entry for each datum."""
        plain = self._plain
        return self._objective.by_datum(self._scaling.outward_data(plain.b - plain.A.apply(x)))

    def _rows_of(self, data: Array) -> Array:
        is_split = data.dtype.kind == "c" and not self._scaling.is_complex
        return self._scaling.inward_data(data.view(float) if is_split else data)

    def _align(self, anchor: Anchor) -> tuple[Array, Array]:
        self.path.problem = self._plain
        aligned = super()._align(anchor)
        self._plain = self.path.problem
        return aligned

    def _optimality(self, anchor: Anchor) -> float:
        x = self._align(anchor)[0]
        cancellation = max(self._plain.A.rounding(x, 1.0) / (norm(self._plain.b) or 1.0), 1.0)
        return self._assess(self._loss, x, ROUNDING_PEAK * cancellation)[1].optimality

    def _proposal(self) -> Proposal:
        shown, plain = self.path.point, self._plain
        self.path.point = dataclasses.replace(shown, residual=plain.b - plain.A.apply(shown.x))
        proposal = super()._proposal()
        self.path.point = shown
        loss = self._loss if self._is_prepared else None
        return dataclasses.replace(proposal, is_semiconvergent=False, loss=loss)

    def _choice(self) -> StrengthChoice | None:
        return self._estimate


def _safe_share(loss: Loss, start: Array, end: Array, curvatures: Array) -> float:
    """Of a change of the residual, along which the loss curves no more than these allow for."""
    change, slopes = end - start, loss.slopes(start)
    allowed = _MOST_CURVATURE * np.vdot(change, curvatures * change).real
    for share in 0.5 ** np.arange(_HALVINGS):
        if np.vdot(change, loss.slopes(start + share * change) - slopes).real <= allowed:
            break
    return float(share)


def _chosen(path: Continuation, level: float) -> Work:
    yield from path.begin()
    if not (level and (yield from meet_level(path, level))):
        yield from cross_validate(path)
