"""The interface for solvers."""

from abc import ABC, abstractmethod
from typing import ClassVar

from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.calling.system import System
from adjfree.engine.judging.ending import Ending
from adjfree.engine.memory_plan import BASE_PAIRS
from adjfree.engine.stepping.engine import Engine


class Solver(ABC):
    """A way to drive the engine. Plugins subclass `Method`.

    Attributes
    ----------
    name
        What `Result.stages` calls it; by default the name of the class.
    takes_sampler, takes_step
        Whether `sampler=` has an effect, and whether `step=` is allowed.
    keeps_model
        Whether it solves on a model of A, as bounds and most penalties need.
    """

    name: ClassVar[str] = ""
    takes_sampler: ClassVar[bool] = False
    takes_step: ClassVar[bool] = False
    keeps_model: ClassVar[bool] = False
    _own_pairs: ClassVar[int] = 2  # of vectors, beside the engine's: a direction and a spare

    @abstractmethod
    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        """Advance `engine.state`, also a resumed one, and say why that has ended."""

    def least_memory(self, system: System) -> int:
        """The bytes without which it cannot run."""
        return (BASE_PAIRS + self._own_pairs) * system.pair_bytes


class Method(Solver):
    """A solver that is a pair of a sampler and a step rule."""

    takes_sampler: ClassVar[bool] = True
    takes_step: ClassVar[bool] = True

    @abstractmethod
    def parts(self, sampler: Sampler) -> tuple[Sampler, StepRule]:
        """The sampler and the step rule to run, given the sampler that the user chose."""

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        sampler, own_step = self.parts(sampler)
        engine.state.begin(self.name or type(self).__name__)
        return engine.iterate(sampler, step or own_step)
