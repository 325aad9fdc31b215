"""The minimum of an objective on a matrix, by whichever method suits the two."""

import dataclasses
from collections.abc import Iterator

from adjfree.linalg.least_squares.selection import solutions
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Anchor, Proposal, StrengthChoice
from adjfree.linalg.subproblem import Goal, Subproblem


def minimise(
    objective: Objective,
    matrix: Matrix,
    anchor: Anchor,
    goal: Goal,
    *,
    estimate: StrengthChoice | None = None,
    weaker_gain: float = 0.0,
) -> Iterator[Proposal]:
    """Ever better proposals, the cheapest first. The last is final, if any method gets that far.

    Plain least squares goes to QR, Cholesky, LU or LSMR, and gets the shortest step from the anchor
    where several fit equally. Anything else goes to projected conjugate gradients, ADMM or the
    interior-point method. A loss calls them again and again with new weights, or goes to ADMM.

    Parameters
    ----------
    matrix
        Stands for w·A, with the further rows that `rows.with_rows` gives it.
    estimate
        A strength that cross-validation has chosen earlier.
    weaker_gain
        If a penalty's rows are stacked on the data's, the typical column norm of the weaker part.
        LSMR stops as if that were damping, so its final solution promises the gradient only.
    """
    if objective.is_least_squares:
        return _least_squares(Subproblem(matrix, anchor.residual, goal, weaker_gain), anchor)
    from adjfree.linalg.convex.programme import Programme  # slow to import
    from adjfree.linalg.convex.reweighting import Reweighting

    method = Programme if objective.loss is None else Reweighting
    return method(objective, matrix, anchor, goal, estimate).proposals()


def _least_squares(problem: Subproblem, anchor: Anchor) -> Iterator[Proposal]:
    def optimality(at: Anchor) -> float:
        return problem.A.stationarity(at.residual)

    def refine(at: Anchor) -> Iterator[Proposal]:
        assert solution.resolve is not None
        yield dataclasses.replace(proposal, x=at.x + solution.resolve(at.residual))

    for solution in solutions(problem):
        proposal = Proposal(
            anchor.x + solution.x,
            remark=solution.remark,
            optimality=optimality if solution.final else None,
            correct=refine if solution.resolve else None,
        )
        yield proposal
