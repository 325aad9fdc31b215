"""The objective with f replaced by its tangent at one x, and the steps that minimise it."""

import copy
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from adjfree.engine.state import RunState
from adjfree.linalg import stacked_rows
from adjfree.linalg.arrays import Array, norm
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.minimise import minimise
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Anchor, Proposal
from adjfree.linalg.subproblem import Goal
from adjfree.nonlinear.jacobian import Jacobian
from adjfree.nonlinear.simulator import Simulator
from adjfree.solvers.outer import matrices

# A direction that is cut from the rank promises nothing, rightly or not. Above this precision, the
# trust region keeps the steps out of directions that are only noise.
_MOST_CUT = 1e-6
_HALVINGS = 30  # a step is then a billionth of what it was
_ROUGH = 1e-2  # of the gradient; an iteration for a damped step need not leave less


@dataclass(frozen=True, eq=False)
class Step:
    """A proposal, and what the tangent predicts of it.

    Attributes
    ----------
    length
        In the sizes of the unknowns.
    start, gain
        The square root of the objective before the step, and by how much that should fall.
    residual
        The predicted weighted residual of the data.
    """

    proposal: Proposal
    damping: float
    length: float
    start: float
    gain: float
    residual: Array

    @property
    def fall(self) -> float:
        return fall(self.start, self.start - self.gain)


def fall(start: float, end: float) -> float:
    """The share by which the objective falls, from its square roots."""
    return (start - end) / start * (1 + end / start) if start else 0.0


class Linearisation:
    """Holds one Jacobian, and its factors for as long as they serve.

    Every `Anchor` here has the residual of the data alone.
    """

    def __init__(
        self, state: RunState, simulator: Simulator, jacobian: Jacobian, sizes: Array
    ) -> None:
        self._state, self._simulator, self._sizes = state, simulator, sizes
        self._precision = min(jacobian.precision, _MOST_CUT)
        self.J = Matrix(matrices.embedded(state, jacobian.matrix), pause=state.pause)
        self._weights = state.objective.row_weights(self.J.shape[0], self.J.dtype)
        self._solved: tuple[tuple[object, ...], Proposal] | None = None
        self._curvature: Array | None = None

    def curved(self, rows: Array) -> "Linearisation":
        """The same, with ‖rows · step‖² added to the objective."""
        other = copy.copy(self)
        other._curvature, other._solved = rows, None
        return other

    def slopes(self, objective: Objective, anchor: Anchor) -> Array:
        """Half the descent of the data's term with respect to f."""
        objective, anchor = _parabolas(objective, anchor)
        weights = objective.row_weights(len(anchor.residual), float)
        return anchor.residual if weights is None else weights * anchor.residual

    def length(self, step: Array) -> float:
        return norm(step / self._sizes)

    def _change(self, step: Array) -> Array:
        """That of the weighted f."""
        image = self.J.apply(step)
        return image if self._weights is None else self._weights * image

    def step(
        self, objective: Objective, anchor: Anchor, damping: float = 0.0, aim: float = 0.0
    ) -> Step:
        """The minimum of the objective plus (damping · length)², or the first point at `aim`."""
        if objective.loss is None or damping or self._curvature is not None:
            return self.quadratic_step(objective, anchor, damping, aim)
        step = self._step_to(self._minimise(objective, anchor, 0.0, aim), objective, anchor, 0.0)
        if step.gain >= 0 or step.proposal.loss is None:
            return step
        # A loss that is not convex has led to another minimum, which is no better than this one.
        objective = _as_chosen(objective, step.proposal)
        near = self.downhill(self.quadratic_step(objective, anchor), objective, anchor)
        proposal = dataclasses.replace(step.proposal, x=near.proposal.x)
        return dataclasses.replace(near, proposal=proposal)

    def quadratic_step(
        self, objective: Objective, anchor: Anchor, damping: float = 0.0, aim: float = 0.0
    ) -> Step:
        """The same, with a loss replaced by its parabolas at the anchor."""
        proposal = self._minimise_within_bounds(*_parabolas(objective, anchor), damping, aim)
        return self._step_to(proposal, objective, anchor, damping)

    def downhill(self, step: Step, objective: Objective, anchor: Anchor) -> Step:
        """A loss may curve more than its parabolas, so that only a part of their step gains."""
        for _ in range(_HALVINGS):
            if objective.loss is None or step.gain >= 0:
                break
            step = self.shortened(step, objective, anchor, 0.5)
        return step

    def to(self, x: Array, objective: Objective, anchor: Anchor) -> Step:
        return self._step_to(Proposal(x), objective, anchor, 0.0)

    def shortened(self, step: Step, objective: Objective, anchor: Anchor, share: float) -> Step:
        """The objective is convex on the tangent, so this keeps at least that share of the gain."""
        x = anchor.x + share * (step.proposal.x - anchor.x)
        return self._step_to(dataclasses.replace(step.proposal, x=x), objective, anchor, 0.0)

    def _minimise_within_bounds(
        self, objective: Objective, anchor: Anchor, damping: float, aim: float
    ) -> Proposal:
        """Least squares is faster and more exact, and the bounds are often not in the way."""
        bounds, free = objective.bounds, dataclasses.replace(objective, bounds=None)
        if bounds is not None and free.is_least_squares and _room(anchor.x, bounds) > 0:
            proposal = self._minimise(free, anchor, damping, aim)
            if _room(proposal.x, bounds) >= 0:
                return proposal
        return self._minimise(objective, anchor, damping, aim)

    def _step_to(
        self, proposal: Proposal, objective: Objective, anchor: Anchor, damping: float
    ) -> Step:
        objective = _as_chosen(objective, proposal)
        x = self._simulator.feasible(proposal.x)
        residual = anchor.residual - self._change(x - anchor.x)
        start, end = objective.root(anchor.x, anchor.residual), objective.root(x, residual)
        if self._curvature is not None:
            end = math.hypot(end, norm(self._curvature @ (x - anchor.x)))
        return Step(
            dataclasses.replace(proposal, x=x, residual=None),
            damping,
            self.length(x - anchor.x),
            start,
            start - end,
            residual,
        )

    def optimality(self, objective: Objective, anchor: Anchor) -> float:
        """The largest cosine between the residual and a column, as far as the bounds allow."""
        objective, anchor = _parabolas(objective, anchor)
        free = dataclasses.replace(objective, bounds=None)
        matrix = stacked_rows.with_rows(free, self.J, self._state.model_room)
        residual, scales = _with_other_rows(free, anchor, matrix), matrix.scales
        pull = matrix.adjoint(residual) / scales
        if objective.bounds is not None:
            pull = np.clip(pull, *((side - anchor.x) * scales for side in objective.bounds))
        return float(np.abs(np.nan_to_num(pull)).max()) / (norm(residual) or 1.0)

    def _minimise(
        self, objective: Objective, anchor: Anchor, damping: float, aim: float
    ) -> Proposal:
        state, memory = self._state, self._state.model_room // 2
        matrix = stacked_rows.with_rows(objective, self.J, memory)
        anchor = Anchor(anchor.x, _with_other_rows(objective, anchor, matrix))
        for R in (self._curvature, damping / self._sizes if damping else None):
            if R is not None:
                matrix, anchor = stacked_rows.with_proximal_rows(
                    objective, matrix, anchor, R, memory
                )
        key = objective.strength, damping, aim
        is_factorised = objective.is_least_squares and self._solved and self._solved[0] == key
        if is_factorised and self._solved and (correct := self._solved[1].correct):
            return next(correct(anchor))
        self._solved = None  # and with it the memory of its factors
        gtol = state.limits.gtol
        if damping and objective.is_least_squares:
            gtol = _ROUGH * matrix.stationarity(anchor.residual)
        goal = Goal(
            gtol,
            memory - matrix.nbytes,
            precision=self._precision,
            level=0.0 if damping else max(aim, state.limits.level),
            noise=0.0 if damping else aim,
            best_fit=not aim,
            seconds_left=lambda: self._simulator.seconds_left,
        )
        proposal = Proposal(anchor.x)
        for proposal in minimise(objective, matrix, anchor, goal):
            may_land = proposal.residual is None and goal.level and not proposal.is_final
            if (
                may_land
                and norm(anchor.residual - matrix.apply(proposal.x - anchor.x)) <= goal.level
            ):
                break
        if objective.is_least_squares and state.objective.loss is None:
            self._solved = key, proposal
        return proposal


def _as_chosen(objective: Objective, proposal: Proposal) -> Objective:
    strength = objective.strength if proposal.choice is None else proposal.choice.strength
    return dataclasses.replace(objective, strength=strength, loss=proposal.loss or objective.loss)


def _parabolas(objective: Objective, anchor: Anchor) -> tuple[Objective, Anchor]:
    """Least squares that has the slopes and the curvatures of the loss at the anchor."""
    if (loss := objective.loss) is None:
        return objective, anchor
    residual = objective.by_datum(anchor.residual)
    roots, slopes = np.sqrt(loss.curvatures(residual)), loss.slopes(residual)
    rest = np.divide(slopes, roots, where=roots > 0, out=np.zeros_like(slopes))
    squares = dataclasses.replace(objective, weights=roots * loss.weights, loss=None)
    return squares, Anchor(anchor.x, rest.view(float))


def _with_other_rows(objective: Objective, anchor: Anchor, matrix: Matrix) -> Array:
    """The residual of the penalty's rows and of the damping too, as `matrix` has them."""
    parts = [anchor.residual]
    if (penalty := objective.penalty_rows(matrix.dtype)) is not None:
        parts.append(-(penalty @ anchor.x))
    if objective.damp:
        parts.append(-objective.damp * anchor.x)
    return np.concatenate(parts)


def _room(x: Array, bounds: tuple[Array, Array]) -> float:
    """The distance to the nearest bound; negative outside."""
    return float(np.minimum(x - bounds[0], bounds[1] - x).min())
