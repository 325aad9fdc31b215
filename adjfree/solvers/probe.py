"""Block Krylov through a probed transpose."""

from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.result import Status
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.calling.system import System
from adjfree.engine.judging.ending import Ending
from adjfree.engine.memory_plan import BASE_PAIRS
from adjfree.engine.solver import Method
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.samplers.probed import Block, ProbedDirections, row_bytes
from adjfree.solvers import captured, kept_model
from adjfree.solvers.column_store import KeptColumns
from adjfree.steps.subspace import SubspaceStep


@dataclass(frozen=True)
class Probe(Method):
    """Block CGLS whose transpose products come from passes; memory buys width.

    `width` is by default what `memory` holds. `scale` divides the columns by their norms, which
    often saves passes but gives up the solution of least norm. With neither, a block that would
    span every direction gives way to the columns themselves, which fit in its place: they span as
    much, and the pass has evaluated them already.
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
        state = engine.state
        if self != Probe() or step is not None or not _keeps_the_columns(state):
            return super().run(engine, sampler, step)
        state.begin(self.name)
        if ending := engine.review():
            kept_model.restore(state)
            return ending
        if captured.collect(state) is not None:  # only if it was resumed with less memory
            return Ending(Status.OUT_OF_MEMORY)
        return captured.solve(engine)

    def least_memory(self, system: System) -> int:
        return BASE_PAIRS * system.pair_bytes + 2 * row_bytes(system)


def _keeps_the_columns(state: RunState) -> bool:
    """Whether a block would span every direction. A resumed run goes on as it began."""
    if state.find(Block) is not None:
        return False
    width = ProbedDirections().width_for(state)
    return state.find(KeptColumns) is not None or width == min(state.system.m, state.dim)
