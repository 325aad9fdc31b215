"""An x that changes gently."""

from dataclasses import dataclass

from adjfree.penalties.neighbours import DifferencePenalty


@dataclass(frozen=True)
class Smooth(DifferencePenalty):
    """R(x) is the sum of the squared differences of neighbours along each axis.

    On a mesh it sums over the pairs of neighbours, weighted to approximate ∫|∇x|².
    """
