"""The built-in step rules."""

from adjfree.steps.constant import ConstantStep
from adjfree.steps.exact import ExactLineSearch
from adjfree.steps.optimal import OptimalStep
from adjfree.steps.published import PublishedStep
from adjfree.steps.subspace import SubspaceStep

__all__ = [
    "ConstantStep",
    "ExactLineSearch",
    "OptimalStep",
    "PublishedStep",
    "SubspaceStep",
]
