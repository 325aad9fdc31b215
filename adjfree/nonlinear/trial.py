"""What f has made of a step."""

import math
from dataclasses import dataclass

from adjfree.nonlinear.linearisation import Step


@dataclass(frozen=True)
class Trial:
    """By default, f has failed.

    Attributes
    ----------
    ratio
        The fall of the objective, divided by the fall that was predicted.
    mismatch
        The norm of the error in the predicted change of f.
    nonlinearity
        That error relative to the predicted change.
    """

    step: Step
    is_kept: bool = False
    ratio: float = -math.inf
    mismatch: float = math.inf
    nonlinearity: float = math.inf

    @property
    def has_failed(self) -> bool:
        return math.isinf(self.mismatch)
