"""The interface for step rules."""

from abc import ABC, abstractmethod
from typing import ClassVar

from adjfree.core.batch import Batch
from adjfree.core.sampler import Sampler
from adjfree.core.state import State
from adjfree.linalg.arrays import Array


class StepRule(ABC):
    """How far along the directions, given their images and the residual?

    A step rule is an immutable setting. What it must remember belongs in `state.notes`.

    Attributes
    ----------
    span
        The most directions that `lengths` gets at once. Above 1, it must return the lengths
        of *successive* steps, each taken from the residual that the ones before it leave.
    joint
        True if `combine` merges the directions of a batch into one step.
    """

    span: ClassVar[int] = 1
    joint: ClassVar[bool] = False

    def prepare(self, state: State, sampler: Sampler) -> "StepRule":
        """The rule to use for this `state` and `sampler`; called at the start and on resuming."""
        return self

    def combine(self, state: State, batch: Batch) -> Batch:
        """For a joint rule: the `batch` as one direction and its image, given the `state`."""
        return batch

    @abstractmethod
    def lengths(self, state: State, batch: Batch) -> Array:
        """One t for each direction p of `batch`. The engine adds t p to the x of `state`."""
