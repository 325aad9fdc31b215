"""An x that is flat between sharp edges."""

from dataclasses import dataclass

from adjfree.penalties.neighbours import DifferencePenalty


@dataclass(frozen=True)
class TotalVariation(DifferencePenalty):
    """R(x) sums, over the points, the length of the vector of differences to the next points.

    On a mesh it sums the jumps between neighbours, each times the boundary between their cells.
    """

    quadratic = False
