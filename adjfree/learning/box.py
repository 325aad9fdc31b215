"""The operator as the structures see it: metered, and replayed from a checkpoint."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from adjfree.core.errors import InputError
from adjfree.core.geometry import Geometry
from adjfree.core.structure import BlackBox
from adjfree.engine.calling.meter import Meter
from adjfree.engine.calling.system import Survey
from adjfree.learning.journal import Journal, digest
from adjfree.linalg.arrays import Array, epsilon, real_type

_BATCH_SHARE = 16  # of the memory for one copy of a batch; a batch is copied up to three times
_PACE_TOLERANCE = 1.3  # a step is begun even if it seems to take this much more than the time left


class Overspent(Exception):
    """A step of learning has asked for more evaluations than the search allows it."""


class MeteredBox(BlackBox):
    """A `BlackBox` on a `Meter`.

    `pause` is called after every batch and within long arithmetic. Images that `journal` holds
    are not evaluated again, and the meter does not count them; `replayable` says how many.
    `stated_precision` is the relative error of an evaluation, where the caller knows it.
    """

    def __init__(
        self,
        meter: Meter,
        survey: Survey,
        x_shape: tuple[int, ...],
        *,
        real_unknowns: bool,
        memory: int,
        rng: np.random.Generator,
        pause: Callable[[], None] | None = None,
        journal: Path | None = None,
        geometry: Geometry | None = None,
        stated_precision: float = 0.0,
    ) -> None:
        self.x_shape, self.b_shape = x_shape or (1,), meter.b_shape or (1,)
        if geometry is not None and (geometry.packing or not geometry.is_plain):
            self.geometry = geometry
        self.image_type = survey.dtype
        self.dtype = real_type(survey.dtype) if real_unknowns else survey.dtype
        self.is_noisy = stated_precision > epsilon(survey.dtype)
        self.stated_precision = stated_precision
        self.precision = max(survey.precision, epsilon(survey.dtype))
        if self.is_noisy:
            # The survey gives twice the error that it measured, but rounds one near 1e-8 up to
            # single precision, which the caller then knows better.
            is_rounded_up = self.precision == epsilon(np.dtype(np.float32))
            self.precision = max(2 * stated_precision, 0.0 if is_rounded_up else self.precision)
        self.memory, self.notes = memory, {}
        self.meter = meter
        self._fit_batch()
        self.spent = 0  # by this box, replayed images included
        self.limit = math.inf  # on `spent`
        self.listener = pause
        self._seed = int(rng.integers(1 << 62))
        self._journal = None if journal is None else self._open(journal, survey)
        self.rng = self.stream("")

    @property
    def replayable(self) -> int:
        return 0 if self._journal is None else self._journal.unused

    @property
    def fault(self) -> str:
        """A sentence for the user if the journal could not be written, else empty."""
        return "" if self._journal is None else self._journal.fault

    @property
    def budget(self) -> float:
        """The evaluations that the user's budget leaves."""
        return self.meter.left + self.replayable

    @property
    def timely(self) -> float:
        """The evaluations that fit in the time left. With a journal, a later run can go on."""
        if self._journal is not None or not self.meter.best_pace:
            return math.inf
        return _PACE_TOLERANCE * self.meter.seconds_left / self.meter.best_pace

    @property
    def left(self) -> float:
        return min(self.budget, self.limit - self.spent)

    def stream(self, name: str) -> np.random.Generator:
        """Random numbers that do not depend on what was drawn under other names."""
        return np.random.default_rng([self._seed, *name.encode()])

    def evaluate(self, rows: Array) -> Array:
        # A zero vector needs no evaluation, and a difference quotient may divide by its norm.
        if not (is_nonzero := rows.reshape(len(rows), self.d).any(axis=1)).all():
            images = np.zeros((len(rows), self.m), self.image_type)
            if is_nonzero.any():
                images[is_nonzero] = self.evaluate(rows[is_nonzero])
            return images
        if self.spent + len(rows) > self.limit:
            raise Overspent
        if self._journal is None:
            return self.evaluate_afresh(rows)
        rows = self._conform(rows)
        images = np.empty((len(rows), self.m), self.image_type)
        keys = [digest(row) for row in rows]
        new = [at for at, key in enumerate(keys) if not self._journal.recall(key, images[at])]
        for start in range(0, len(new), self.batch):
            part = new[start : start + self.batch]
            images[part] = self.meter.many(rows[part], self.image_type)
            for at in part:
                self._journal.record(keys[at], images[at])
        self.spent += len(rows)
        self.pause()
        return images

    def evaluate_afresh(self, rows: Array) -> Array:
        """From A itself, never from the journal: A may have changed since that was written."""
        images = self.meter.many(self._conform(rows), self.image_type)
        self.spent += len(rows)
        self.pause()
        return images

    def apply(self, vector: Array) -> Array:
        """A times one vector, for a model that is A itself."""
        if vector.dtype.kind == "c" and self.dtype.kind != "c":
            real, imaginary = self.evaluate_afresh(np.array([vector.real, vector.imag]))
            return np.asarray(real + 1j * imaginary)
        return np.asarray(self.evaluate_afresh(vector[None])[0])

    def pause(self) -> None:
        self._fit_batch()  # workers may have joined
        self.meter.signals.check()
        if self.listener is not None:
            self.listener()
        self.meter.check_clock()

    def release(self) -> None:
        """End the run's budgets, so that a model that is A itself can outlive it."""
        self.meter = Meter(self.meter.operator, self.b_shape)
        self.listener = None

    def _fit_batch(self) -> None:
        fitting = self.memory // (_BATCH_SHARE * (self.d + self.m) * self.image_type.itemsize)
        self.batch = max(min(self.meter.operator.concurrency, fitting), 1)

    def _conform(self, rows: Array) -> Array:
        if rows.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError("this operator takes real vectors only")
        return np.ascontiguousarray(rows, self.dtype).reshape(len(rows), self.d)

    def _open(self, path: Path, survey: Survey) -> Journal:
        problem = {
            "x_shape": list(self.x_shape),
            "b_shape": list(self.b_shape),
            "types": [self.dtype.name, self.image_type.name],
        }
        fingerprint = list(survey.fingerprint)
        journal = Journal(path, {**problem, "fingerprint": fingerprint, "seed": self._seed})
        differing = [name for name, value in problem.items() if journal.header[name] != value]
        if not survey.is_same_operator(journal.header["fingerprint"]):
            differing.append("A")
        if differing:
            raise InputError(
                f"the checkpoint {path} belongs to another problem: it differs in "
                f"{', '.join(differing)}. It is left as it is; move it away or choose another path"
            )
        self._seed = journal.header["seed"]
        return journal
