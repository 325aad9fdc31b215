"""The solver that can always be called."""

from dataclasses import dataclass
from typing import ClassVar

from adjfree.core.sampler import Sampler
from adjfree.core.step import StepRule
from adjfree.engine.judging.ending import Ending
from adjfree.engine.solver import Solver
from adjfree.engine.stepping.engine import Engine
from adjfree.solvers.stages import basis, given, guides, last_resorts, learned, whole_columns
from adjfree.solvers.stages.base import run_stages

# From the cheapest to the dearest. Each that applies runs, until one ends the run.
STAGES = (
    given.Entries(),
    learned.GivenModel(),
    given.Adjoint(),
    basis.GivenBasis(),
    guides.QuickGuide(),
    learned.Learn(),
    learned.OwnTranspose(),
    guides.PatientGuide(),
    basis.BasisStage(),
    whole_columns.CaptureStage(),
    whole_columns.ProbeStage(),
    basis.BasisAfterOverflow(),
    last_resorts.Descent(),
    last_resorts.PassAsAdjoint(),
)


@dataclass(frozen=True)
class Auto(Solver):
    """Use a matrix, a model, an adjoint or a guide; else learn A, or try a basis or a pass."""

    name: ClassVar[str] = "auto"
    keeps_model: ClassVar[bool] = True
    _own_pairs: ClassVar[int] = 6  # the guided stage's, and the point that it began from

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        return run_stages(engine, STAGES)


@dataclass(frozen=True)
class ModelFirst(Auto):
    """For the first of several b: a guide would solve that one alone, a model all of them."""

    def run(self, engine: Engine, sampler: Sampler, step: StepRule | None) -> Ending:
        skipped = [guides.QuickGuide.key]
        if guides.is_capture_next(engine.state):
            skipped.append(guides.PatientGuide.key)
        return run_stages(engine, [stage for stage in STAGES if stage.key not in skipped])
