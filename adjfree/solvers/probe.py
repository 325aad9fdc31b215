"""Block Krylov through a probed transpose."""

from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.ending import Ending
from adjfree.engine.loop import Engine
from adjfree.engine.memory import BASE_PAIRS
from adjfree.engine.solver import Method
from adjfree.engine.system import System
from adjfree.samplers.complete import CompleteIfPossible
from adjfree.samplers.probed import ProbedDirections, row_bytes
from adjfree.steps.subspace import SubspaceStep


@dataclass(frozen=True)
class Probe(Method):
    """Block CGLS whose transpose products come from passes; memory buys width.

    `width` is by default what `memory` holds. `scale` divides the columns by their norms, which
    often saves passes but gives up the solution of least norm. With neither, a block that would
    span every direction takes its step from the columns of the pass, at half the evaluations.
    """

    width: int | None = None
    scale: bool = False
    name: ClassVar[str] = "probe"
    takes_sampler: ClassVar[bool] = False

    def __post_init__(self) -> None:
        ProbedDirections(self.width, self.scale)

    def parts(self, sampler: Sampler) -> tuple[Sampler, StepRule]:
        return ProbedDirections(self.width, self.scale), SubspaceStep(window=0)

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        if self != Probe() or step is not None:
            return super().run(engine, sampler, step)
        engine.state.begin(self.name)
        return engine.iterate(CompleteIfPossible(), SubspaceStep(window=0))

    def least_memory(self, system: System) -> int:
        return BASE_PAIRS * system.pair_bytes + 2 * row_bytes(system)
