"""What passes between `minimise` and the loop that evaluates A."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from adjfree.linalg.arrays import Array
from adjfree.linalg.losses.base import Loss


class Anchor(NamedTuple):
    """What A itself gives at one x. The matrix is trusted only for the way from there.

    `residual` has an entry for each row of the matrix. `pulled` is Aᴴr / ‖r‖ for its data part r,
    where that has been paid for; it corrects the adjoint of an inexact matrix.
    """

    x: Array
    residual: Array
    pulled: Array | None = None


class StrengthChoice(NamedTuple):
    """A strength, and those that were tried on the way to it, from the weakest up.

    `scores` are those of cross-validation, and `is_estimated` says that the choice is final.
    """

    strength: float
    strengths: Array
    residual_norms: Array
    scores: Array | None = None
    is_estimated: bool = False


@dataclass(frozen=True, eq=False)
class Proposal:
    """An x from arithmetic alone, and how well it is proved.

    Attributes
    ----------
    residual
        The predicted residual of an iterate that is known to lower the objective, and so needs no
        evaluation until it is final. None for a point that only an evaluation can accept.
    is_semiconvergent
        True for iterates that take the large singular values first, and so trace an L-curve.
    is_in_doubt
        True if the goal asks for the best fit, and only the gradient could be shown to be small.
    remark
        For the user, if a rank was cut or x is poorly determined.
    loss
        The objective's, once its scale is fixed.
    optimality
        Set once the method has done all that it can. It gives the largest cosine between a column
        and the residual at an anchor, or what stands for that under bounds and penalties.
    correct
        Solves again from another anchor, with the same factors. None if that would gain nothing.
    """

    x: Array
    residual: Array | None = None
    is_semiconvergent: bool = False
    is_in_doubt: bool = False
    remark: str = ""
    choice: StrengthChoice | None = None
    loss: Loss | None = None
    optimality: Callable[[Anchor], float] | None = None
    correct: "Callable[[Anchor], Iterator[Proposal]] | None" = None

    @property
    def is_final(self) -> bool:
        return self.optimality is not None
