"""The part of the Hessian that Gauss-Newton leaves out, from the change between two Jacobians.

It is S = −Σ rᵢ ∇²fᵢ. Where the residual stays large or the Jacobian is nearly singular, steps
without it zigzag. The update and the choice between the two models are those of NL2SOL (Dennis,
Gay and Welsch, ACM Trans. Math. Software 7, 1981).
"""

import numpy as np

from adjfree.linalg.arrays import Array, is_finite, norm
from adjfree.linalg.matrix import Matrix
from adjfree.linalg.objective import Objective
from adjfree.linalg.proposal import Anchor
from adjfree.nonlinear.linearisation import Linearisation, Step

_MOST_UNKNOWNS = 200  # S is dense, and is decomposed for each Jacobian
_MATTERS = 0.1  # of the gain of a step; with less, steps without S converge fast enough


class Curvature:
    """S, for unknowns that are measured in `sizes` and an f that is measured in `unit`.

    Its r is the residual that the latest step was predicted to leave. The rest of the true one
    comes from a bend in a valley, which the next step removes, and would only slow the steps.
    """

    def __init__(self, sizes: Array, unit: float) -> None:
        self._sizes, self._unit = sizes, unit
        self._S: Array | None = None
        self._last: tuple[Array, Matrix, Array] | None = None
        self._rows, self._is_useful = np.empty((0, len(sizes))), False

    def rows(self) -> Array | None:
        """R for which RᵀR is the positive part of S, if that predicted the latest step better."""
        return self._rows if self._is_useful and len(self._rows) else None

    def judge(self, step: Step, move: Array, gained: float) -> None:
        """Compare both models with the share of the objective that this move has gained."""
        share = np.square(norm(self._rows @ move) / step.start)
        plain = step.fall + (0.0 if self.rows() is None else share)
        is_better = abs(plain - share - gained) < abs(plain - gained)
        self._is_useful = is_better and share > _MATTERS * plain
        self._left = step.residual

    def observe(
        self, tangent: Linearisation, objective: Objective, anchor: Anchor, sizes: Array
    ) -> None:
        """Learn from a fresh Jacobian. The positive part is taken in these present `sizes`."""
        if len(sizes) > _MOST_UNKNOWNS or (self._last and self._last[0] is anchor.x):
            return
        left = anchor.residual if self._last is None else self._left
        slopes = tangent.slopes(objective, Anchor(anchor.x, left)) / self._unit / self._unit
        descent = tangent.J.adjoint(slopes) * self._sizes
        last, self._last = self._last, (anchor.x, tangent.J, descent)
        if last is None:
            return
        step, change = (anchor.x - last[0]) / self._sizes, last[2] - descent
        if not (along := step @ change) > 0:
            return
        wanted = last[1].adjoint(slopes) * self._sizes - descent
        S = np.zeros((len(step), len(step))) if self._S is None else self._S
        S = S * min(1.0, abs(step @ wanted) / (abs(step @ S @ step) or 1.0))
        gap, dual = wanted - S @ step, change / along
        S += np.outer(gap, dual) + np.outer(dual, gap) - (gap @ step) * np.outer(dual, dual)
        scales = sizes / self._sizes
        if is_finite(scaled := scales[:, None] * S * scales):
            self._S, (values, vectors) = S, np.linalg.eigh(scaled)
            self._rows = (vectors * np.sqrt(values.clip(0))).T[values > 0] * (self._unit / sizes)
