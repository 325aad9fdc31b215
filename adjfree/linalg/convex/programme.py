"""An objective with bounds or a penalty as a convex programme: its strength, and its minimum."""

import dataclasses
from collections.abc import Generator, Iterator

import numpy as np

from adjfree.linalg.arrays import ROUNDING_PEAK, Array, norm
from adjfree.linalg.convex.continuation import Continuation
from adjfree.linalg.convex.cross_validation import cross_validate
from adjfree.linalg.convex.discrepancy import meet_level
from adjfree.linalg.convex.methods import is_met, is_small
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.convex.scaling import Scaling
from adjfree.linalg.convex.workspace import remark_on_memory
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Anchor, Proposal, StrengthChoice
from adjfree.linalg.subproblem import Goal, Subproblem

_SHARE_OF_GTOL = 0.8  # the rest is left for the difference between the matrix and A
_FINEST = 1e-9  # the aim if gtol is switched off; a first-order method hardly gets further


class Programme:
    """The arguments are those of `minimise`. `path` holds all that changes, in scaled units."""

    def __init__(
        self,
        objective: Objective,
        matrix: Matrix,
        anchor: Anchor,
        goal: Goal,
        estimate: StrengthChoice | None,
    ) -> None:
        self._objective, self._estimate = objective, estimate
        self._rows, self._dtype = matrix.source_rows, matrix.dtype
        goal = dataclasses.replace(goal, gtol=_SHARE_OF_GTOL * goal.gtol or _FINEST)
        if objective.is_penalised:
            goal = dataclasses.replace(goal, level=0.0, noise=0.0)
        b = anchor.residual[: self._rows]
        if anchor.x.any():
            b = b + matrix.apply(anchor.x)[: self._rows]
        self._scaling = scaling = Scaling(objective, matrix, b, goal)
        problem = scaling.problem
        self._remark = remark_on_memory(objective, problem)
        self.path = Continuation(problem, Point(problem.clip(scaling.inward(anchor.x))))
        strength = objective.strength if estimate is None else estimate.strength
        if strength:
            self.path.strength = scaling.inward_strength(strength)

    def proposals(self) -> Iterator[Proposal]:
        """One after each stride of work. Its x is the same array until the point has changed."""
        path, shown, proposal = self.path, None, None
        for _ in self._work():
            if proposal is None or path.point is not shown:
                shown, proposal = path.point, self._proposal()
            if path.point.residual.size:
                yield dataclasses.replace(proposal, choice=self._choice())
        yield dataclasses.replace(
            proposal if proposal and path.point is shown else self._proposal(),
            choice=self._choice(),
            is_in_doubt=path.is_in_doubt,
            optimality=self._optimality,
            correct=self._corrected if is_met(path.problem.goal, path.point) else None,
        )

    def _work(self) -> Generator[None, None, None]:
        path, objective = self.path, self._objective
        if objective.chooses_strength and self._estimate is None:
            if not path.first:
                yield from path.begin()
            level = objective.noise_level / self._scaling.b_unit
            if level and (yield from meet_level(path, level)):
                return
            yield from cross_validate(path)
            self._estimate = (choice := self._choice()) and choice._replace(is_estimated=True)
        yield from path.settle()

    def _corrected(self, anchor: Anchor) -> Iterator[Proposal]:
        self._align(anchor)
        return self.proposals()

    def _optimality(self, anchor: Anchor) -> float:
        x, residual = self._align(anchor)
        problem = self.path.problem
        # The error of an evaluation goes by the terms of A x, which may dwarf their sum.
        cancellation = max(problem.A.rounding(x, 1.0) / (norm(problem.b) or 1.0), 1.0)
        precision = ROUNDING_PEAK * cancellation * problem.goal.precision
        problem = self.path.at(
            problem.strength, dataclasses.replace(problem.goal, precision=precision)
        )
        return self._assess(
            problem, dataclasses.replace(self.path.point, x=x, residual=residual)
        ).optimality

    def _assess(self, problem: Subproblem, point: Point) -> Point:
        return assess(problem, point.x, point.dual, point.residual)

    def _align(self, anchor: Anchor) -> tuple[Array, Array]:
        """Make the subproblem agree with A at the anchor, and return that in scaled units.

        b becomes r + M x for the true residual r. The gradient Mᴴr is then that of A if M is exact,
        and a linear term makes up the difference where the true gradient is known.
        """
        scaling, problem = self._scaling, self.path.at(self.path.strength)
        x, residual = scaling.inward(anchor.x), scaling.inward_data(anchor.residual[: self._rows])
        term = None
        if anchor.pulled is not None:
            true = scaling.real(anchor.pulled / problem.A.unit) * norm(residual)
            term = problem.A.adjoint(residual) - true
        b = residual + problem.A.apply(x)
        self.path.problem = dataclasses.replace(problem, b=b, linear_term=term)
        return x, residual

    def _proposal(self) -> Proposal:
        """The present point, in the user's units and type, and exactly within the bounds."""
        point, problem, damp = self.path.point, self.path.problem, self._objective.damp
        x = self._scaling.outward(point.x).astype(self._dtype, copy=False)
        if (bounds := self._objective.bounds_in(self._dtype)) is not None:
            np.clip(x, *bounds, out=x)
        residual = [self._scaling.outward_data(point.residual), *([-damp * x] if damp else [])]
        is_krylov = problem.L is None and not is_small(problem)
        whole = np.concatenate(residual, dtype=x.dtype)
        return Proposal(x, whole, is_semiconvergent=is_krylov, remark=self._remark)

    def _choice(self) -> StrengthChoice | None:
        path, scaling = self.path, self._scaling
        if self._estimate is not None or not (self._objective.chooses_strength and path.strength):
            return self._estimate
        tried, unit = sorted(path.scores or path.residuals), scaling.b_unit
        return StrengthChoice(
            scaling.outward_strength(path.strength),
            scaling.outward_strength(np.array(tried)),
            np.array([path.residuals[each] for each in tried]) * unit,
            np.array([path.scores[each] for each in tried]) * unit * unit if path.scores else None,
        )
