"""The built-in sources of directions."""

from adjfree.samplers.coordinates import Coordinate, Weighted
from adjfree.samplers.dense import Normal, Rademacher, Spherical
from adjfree.samplers.gradient import Gradient
from adjfree.samplers.guided import GuidedDirections
from adjfree.samplers.probed import ProbedDirections

__all__ = [
    "Coordinate",
    "Gradient",
    "GuidedDirections",
    "Normal",
    "ProbedDirections",
    "Rademacher",
    "Spherical",
    "Weighted",
]
