"""Everything that changes during a run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adjfree.core.batch import Batch, Directions
from adjfree.core.errors import Finished
from adjfree.core.result import Status
from adjfree.core.stop import Limits
from adjfree.engine.history import Recorder
from adjfree.engine.ledger import Ledger
from adjfree.engine.system import System
from adjfree.linalg.arrays import Array, epsilon, norm

# x and r, their successors, and the copies around one evaluation, in pairs of vectors.
BASE_PAIRS = 4


class State:
    """The state of a run, as samplers and step rules see it. A checkpoint is this state.

    Strategies read the attributes below, and write only to `notes`.

    Attributes
    ----------
    x, residual
        The iterate and the running b − A x, both flat. With damping, the residual has d more rows.
    residual_norm, iteration, dim
        ‖residual‖, the steps taken, and the number of unknowns.
    rng
        The only source of randomness that a strategy may use.
    notes
        A strategy's memory, under a key of its own: arrays, numbers, strings, and lists and
        dicts of them. It survives a checkpoint.
    """

    def __init__(
        self,
        system: System,
        x0: Array | None,
        *,
        limits: Limits,
        memory: int,
        rng: np.random.Generator,
        truth: Array | None = None,
    ) -> None:
        self.system = system
        self.limits = limits
        self.rng = rng
        self.dim = system.d
        self.b_norm = norm(system.b)
        self.x = np.zeros(system.d, system.dtype)
        if x0 is not None:
            self.x[:] = x0.reshape(-1)
        self.residual = system.b.copy()
        self.residual_norm = math.nan
        self.fresh = False  # whether the residual comes from an evaluation of this very x
        self.stationarity = math.inf
        self.iteration = 0
        self.notes: dict[str, Any] = {}
        self.stages: list[str] = []
        self.remarks: list[str] = []
        self.ledger = Ledger()
        self.recorder = Recorder(truth)
        self.drawn: Directions | None = None  # directions that await their images
        self.pending: Batch | None = None  # evaluated directions that await their steps
        self.listeners: list[Callable[[State], None]] = []
        self.resumable = False  # a checkpoint keeps what an unfinished step has paid for
        self.chunk, self.room = _divide_memory(system, memory)
        if not self.x.any():
            self._accept_fresh(self.residual, 0.0)

    @property
    def evaluations(self) -> int:
        """The evaluations that led to x: those of steps not yet taken do not count."""
        return self.system.meter.count - (0 if self.pending is None else len(self.pending))

    def pause(self) -> None:
        """A point where the state is whole: save it, show it, and obey signals and the clock."""
        meter = self.system.meter
        for listener in self.listeners:
            listener(self)
        meter.signals.check()
        if meter.seconds >= meter.max_seconds:
            raise Finished(Status.MAX_SECONDS)

    def move(self, x: Array, residual: Array, steps: int, distance: float) -> None:
        """Take on an iterate whose residual lies `distance` from the last, along its path."""
        self.x, self.residual, self.residual_norm = x, residual, norm(residual)
        self.iteration += steps
        self.fresh, self.stationarity = False, math.inf
        self.ledger.moved = math.hypot(self.ledger.moved, distance)

    def refresh(self) -> None:
        """Replace the running residual by an evaluated one."""
        if not self.fresh:
            residual = self.true_residual()
            self.residual -= residual
            self._accept_fresh(residual, norm(self.residual))

    def restart_from(self, x: Array) -> None:
        """Go back to an earlier point."""
        residual = self.system.b - self.system.apply(x) if x.any() else self.system.b.copy()
        self.move(x, residual, 0, norm(residual - self.residual))
        self._accept_fresh(residual, 0.0)

    def true_residual(self, *, reserved: bool = False) -> Array:
        image = self.system.apply(self.x, reserved=reserved)
        np.subtract(self.system.b, image, out=image)
        return image

    def certify(self, gradient_norm: float, frobenius: float) -> None:
        """Record the stationarity of x, given ‖Aᴴr‖/‖r‖ for the fresh r, and at most ‖A‖_F."""
        if not (self.fresh and self.residual_norm):
            return
        system = self.system
        # Errors in r blur the gradient; nothing below their share can be vouched for.
        blur = system.precision / 2 * (self.b_norm / self.residual_norm)
        blur /= math.sqrt(min(system.m, system.d))
        self.stationarity = max(gradient_norm / frobenius, blur) if frobenius else 0.0

    def begin(self, stage: str) -> None:
        """Name the method that runs from here on."""
        if self.stages[-1:] != [stage]:
            self.stages.append(stage)
            self.drawn = self.pending = None
            self.ledger.strikes, self.ledger.suspicion = 0, math.inf

    def remark(self, sentence: str) -> None:
        """Add to the result's message."""
        if sentence not in self.remarks:
            self.remarks.append(sentence)

    def _accept_fresh(self, residual: Array, drift: float) -> None:
        self.residual, self.residual_norm, self.fresh = residual, norm(residual), True
        rounding = epsilon(self.system.dtype) * (10 * self.residual_norm + self.b_norm)
        self.ledger.note_refresh(self.residual_norm, drift, rounding, self.iteration)


def _divide_memory(system: System, memory: int) -> tuple[int, int]:
    """The columns that a pass evaluates at once, and the bytes left for the method."""
    concurrency = system.meter.operator.concurrency
    spare = memory - BASE_PAIRS * system.pair_bytes
    # One at a time, only the images are held; a batch also has its unit vectors and a copy.
    column = system.m * system.dtype.itemsize if concurrency == 1 else 2 * system.pair_bytes
    column *= 2 if system.damp else 1
    share = spare // (8 if concurrency == 1 else 3)
    chunk = max(1, min(max(64, 2 * concurrency), system.d, share // column))
    return chunk, max(spare - (chunk - 1) * column, 0)
