"""Everything that changes during a run. A checkpoint is this state."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from adjfree.core.batch import Batch, Directions
from adjfree.core.state import State
from adjfree.core.stop import Limits
from adjfree.core.structure import Structure
from adjfree.engine.calling.system import System
from adjfree.engine.memory_plan import plan_memory
from adjfree.engine.records import Record
from adjfree.engine.reporting.history import Recorder
from adjfree.engine.stepping.stagnation import GradientEstimate, Stagnation
from adjfree.linalg.arrays import Array, epsilon, norm

R = TypeVar("R", bound=Record)

_STEP_ROUNDING = 10  # in eps·‖r‖: what the subtractions of a stretch of steps add up to


@dataclass(frozen=True)
class LearningOptions:
    """What the user has said about a model of A."""

    model: Any = None
    structure: str | Structure = "auto"
    journal: Path | None = None  # keeps the evaluations of a learning, beside the checkpoint


class RunState(State):
    """The `State`, and what only the engine and the built-in strategies see."""

    def __init__(
        self,
        system: System,
        x0: Array | None,
        *,
        limits: Limits,
        memory: int,
        rng: np.random.Generator,
        truth: Array | None = None,
        model_memory: int = 0,
        learning: LearningOptions | None = None,
    ) -> None:
        self.system, self.objective = system, system.objective
        self.limits = limits
        self.level = limits.level  # the residual norm to aim at, which the judge may lower
        self.learning = learning or LearningOptions()
        self.rng = rng
        self.dim = system.d
        self.b_norm = norm(system.b)
        self._memory = memory, model_memory
        self.chunk, self.room, self.model_room = plan_memory(system, *self._memory)

        self.x = np.zeros(system.d, system.dtype)
        if x0 is not None:
            self.x[:] = x0.reshape(-1)
        self.residual = system.b.copy()
        self.residual_norm = math.nan
        self.fresh = False  # whether the residual comes from an evaluation of this very x
        self.stationarity = math.inf  # the largest cosine of r with a column, once verified
        self.iteration = 0
        self.drawn: Directions | None = None  # directions that await their images
        self.pending: Batch | None = None  # evaluated directions that await their steps

        self.notes: dict[str, Any] = {}
        self.records: dict[str, Record] = {}
        self.stagnation = Stagnation()
        self.estimate = GradientEstimate()
        self.recorder = Recorder(truth)

        self.stages: list[str] = []
        self.remarks: list[str] = []
        self.model: Any = None  # the Model that the result is to hold
        self.task: range | None = None  # the counts over which a pass or a learning is to run
        self.has_warned = False  # of a long wait
        self.listeners: list[Callable[[RunState], None]] = []
        self.resumable = False  # a checkpoint keeps what an unfinished step has paid for
        if system.survey.is_linear and not self.x.any():
            self._accept_fresh(self.residual, 0.0)

    @property
    def evaluations(self) -> int:
        """The evaluations that led to x: those of steps not yet taken do not count."""
        return self.system.meter.count - (0 if self.pending is None else len(self.pending))

    @property
    def data_residual(self) -> Array:
        """w·(b − A x), with one entry for each datum."""
        return self.objective.by_datum(self.residual[: self.system.data_rows])

    def record(self, kind: type[R]) -> R:
        """The run's record of this kind; a new one at first."""
        if (record := self.find(kind)) is None:
            record = self.records[kind.key] = kind()
        return record

    def find(self, kind: type[R]) -> R | None:
        record = self.records.get(kind.key)
        return record if isinstance(record, kind) else None

    def forget(self, kind: type[Record]) -> None:
        self.records.pop(kind.key, None)

    def recount_workers(self) -> None:
        """A cluster may have grown, and then takes more columns at once."""
        if self.system.meter.operator.concurrency > 1:
            self.chunk = plan_memory(self.system, *self._memory).chunk

    def pause(self) -> None:
        """A point where the state is whole: save it, show it, and obey signals and the clock."""
        for listener in self.listeners:
            listener(self)
        meter = self.system.meter
        meter.signals.check()
        meter.check_clock()

    def move(self, x: Array, residual: Array, steps: int, distance: float) -> None:
        """Take on an iterate whose residual lies `distance` from the last, along its path."""
        self.x, self.residual, self.residual_norm = x, residual, norm(residual)
        self.iteration += steps
        self.fresh, self.stationarity = False, math.inf
        self.stagnation.last_move = distance
        self.stagnation.path_length = math.hypot(self.stagnation.path_length, distance)

    def move_evaluated(self, x: Array, residual: Array, steps: int) -> None:
        """Take on a point whose residual comes from `residual_at`."""
        self.move(x, residual, steps, 0.0)
        self._accept_fresh(residual, 0.0)
        self.stagnation.idle_stretches = 0  # this was no stretch of steps

    def refresh(self, *, reserved: bool = False) -> None:
        """Replace the running residual by an evaluated one."""
        if not self.fresh:
            residual = self.residual_at(self.x, reserved=reserved)
            self.residual -= residual
            self._accept_fresh(residual, norm(self.residual))

    def residual_at(self, x: Array, *, reserved: bool = False) -> Array:
        """b − A x, by an evaluation unless x is 0 and A is linear."""
        if self.system.survey.is_linear and not x.any():
            return self.system.b.copy()
        image = self.system.apply(x, reserved=reserved)
        np.subtract(self.system.b, image, out=image)
        return image

    def begin(self, stage: str) -> None:
        """Name the method that runs from here on."""
        if self.stages[-1:] != [stage]:
            self.stages.append(stage)
            self.drawn = self.pending = self.task = None
            self.stagnation.idle_stretches = 0
            self.estimate.value, self.estimate.optimism = math.inf, 1.0

    def remark(self, sentence: str) -> None:
        """Add to the result's message."""
        if sentence and sentence not in self.remarks:
            self.remarks.append(sentence)

    def retract(self, sentence: str) -> None:
        """Take back a remark that no longer holds."""
        if sentence in self.remarks:
            self.remarks.remove(sentence)

    def _accept_fresh(self, residual: Array, drift: float) -> None:
        self.residual, self.residual_norm, self.fresh = residual, norm(residual), True
        rounding = epsilon(self.system.dtype) * (_STEP_ROUNDING * self.residual_norm + self.b_norm)
        self.stagnation.close_stretch(self.residual_norm, drift, rounding, self.iteration)
