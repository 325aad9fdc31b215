"""One pass that keeps the matrix."""

from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.result import Status
from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.judging.ending import Ending
from adjfree.engine.solver import Solver
from adjfree.engine.state import RunState
from adjfree.engine.stepping.engine import Engine
from adjfree.solvers import captured
from adjfree.solvers.stages.base import HandOver, Stage, origin, run_stages
from adjfree.solvers.stages.learned import GivenModel


class _CaptureOrFail(Stage):
    key: ClassVar[str] = "capture"

    def applies(self, state: RunState) -> bool:
        return True

    def run(self, engine: Engine) -> Ending | HandOver:
        engine.state.begin(self.key)
        if captured.collect(engine.state) is not None:
            return Ending(Status.OUT_OF_MEMORY)
        return captured.solve(engine, origin(engine.state))


@dataclass(frozen=True)
class Capture(Solver):
    """Evaluate every column once, keep them sparse or dense, and solve with their entries."""

    name: ClassVar[str] = "capture"
    keeps_model: ClassVar[bool] = True
    _own_pairs: ClassVar[int] = 4  # LSMR's

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        if engine.state.learning.model is None:
            engine.state.begin(self.name)
        return run_stages(engine, (GivenModel(), _CaptureOrFail()))
