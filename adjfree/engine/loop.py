"""The iteration that every method shares: draw, evaluate, step, review."""

from collections.abc import Callable

import numpy as np

from adjfree.core.batch import Batch, Directions, UnitVectors
from adjfree.core.errors import Finished, InputError
from adjfree.core.result import Status
from adjfree.core.sampler import Sampler, draw
from adjfree.core.state import State
from adjfree.core.step import StepRule
from adjfree.core.stop import Progress, StopCriterion
from adjfree.engine.ledger import power_of_two_below
from adjfree.engine.path import Path, trace
from adjfree.engine.verdict import Watch
from adjfree.linalg.arrays import Array, epsilon, is_finite, norm

_BATCH_BYTES = 4_400_000  # a larger batch gains nothing


class Engine:
    """Owns the loop, the history and the verdict. A solver calls `iterate` or `jump`."""

    def __init__(
        self, state: State, stop: StopCriterion, callback: Callable[[Progress], object] | None
    ) -> None:
        self.state = state
        self.watch = Watch(state, stop)
        self._callback = callback
        self._eps = epsilon(state.system.dtype)

    def iterate(
        self, sampler: Sampler, step: StepRule, until: Callable[[], bool] | None = None
    ) -> None:
        """Step along the sampler's directions until the run ends, or `until` says so."""
        state = self.state
        self.watch.review(exploring=sampler.independent)
        step = step.prepare(state, sampler)
        while True:
            if state.pending is None and state.drawn is None:
                if until is not None and until():
                    return
                state.drawn = draw(sampler, state, self._count(sampler))
                if not sampler.independent:
                    self.watch.review()  # it may have measured the gradient on its way
            if state.drawn is not None:
                state.pending = self._evaluate(state.drawn, in_slabs=not sampler.independent)
                state.drawn = None
            self._step(step, whole=not sampler.independent)
            self.watch.review(exploring=sampler.independent)

    def jump(self, x: Array, residual: Array) -> None:
        """Count a point that the solver found by its own means as one iteration."""
        state = self.state
        state.move(x, residual, 1, norm(residual - state.residual))
        meter = state.system.meter
        if state.iteration >= state.recorder.due:
            state.recorder.add(state.iteration, meter.count, meter.seconds, state.residual_norm, x)
        self._show(self.watch.progress(x, state.iteration, meter.count, state.residual_norm))

    def _count(self, sampler: Sampler) -> int:
        """How many directions to draw: few at first, more as the run proves long."""
        state, system = self.state, self.state.system
        if not sampler.independent:
            return 1
        least = system.meter.operator.concurrency
        # What is left of a batch at the end is wasted, so it is a falling share of the run.
        done = state.iteration
        size = max(min(done // 2, 16), min(done // 8, 128), done // 16)
        size = min(size, max(64, 2 * least, min(_BATCH_BYTES // system.pair_bytes, 1024)))
        size = least * power_of_two_below(size // least)
        # Besides a direction and its image, a sampler or an operator may hold a copy of either.
        size = min(size, state.room // (2 * system.pair_bytes)) or 1
        size -= state.iteration % size
        return int(max(1, min(size, state.limits.maxiter - state.iteration, system.meter.left)))

    def _evaluate(self, directions: Directions, *, in_slabs: bool) -> Batch:
        system = self.state.system
        if isinstance(directions, UnitVectors):
            images = system.columns(directions.indices)
            images *= directions.length
        elif in_slabs and len(directions) > self.state.chunk:
            images = system.apply_in_slabs(directions, self.state.chunk)
        else:
            images = system.apply_many(directions)
        return Batch(directions, images)

    def _step(self, step: StepRule, *, whole: bool) -> None:
        """Take steps from the pending batch, up to the first one that needs a review."""
        state, pending = self.state, self.state.pending
        assert pending is not None
        if step.joint:
            merged = len(pending) if whole else 1
            batch = step.combine(state, pending[:merged])
        else:
            ahead = min(state.ledger.window_end, state.limits.maxiter) - state.iteration
            count = int(min(step.span, ahead))
            merged, batch = 1, pending if count >= len(pending) else pending[:count]
        lengths = self._lengths(step, batch)
        path = trace(state, batch, lengths, self._eps)
        if not path.steps:
            raise Finished(Status.DIVERGED)
        spent = state.evaluations + merged - 1
        try:
            if self._callback is not None or state.limits.opaque:
                self._show_each(batch, lengths, path, spent)
        finally:
            self._commit(batch, lengths[: path.steps], path, spent)
            used = merged * path.steps
            state.pending = pending[used:] if used < len(pending) else None

    def _lengths(self, step: StepRule, batch: Batch) -> Array:
        lengths = np.asarray(step.lengths(self.state, batch))
        dtype = batch.images.dtype
        if lengths.shape != (len(batch),) or not np.can_cast(lengths.dtype, dtype, "same_kind"):
            raise InputError(
                f"the step rule {type(step).__name__} returned {lengths.dtype} of shape "
                f"{lengths.shape}, not {dtype} of shape {(len(batch),)}"
            )
        if len(batch) == 1 and not is_finite(lengths):
            raise Finished(Status.DIVERGED, f"{type(step).__name__} gave a step of NaN or inf.")
        return lengths.astype(dtype, copy=False)

    def _show_each(self, batch: Batch, lengths: Array, path: Path, spent: int) -> None:
        """Build each iterate on the side, so that looking does not change the run."""
        state, x = self.state, self.state.x
        for index in range(path.steps):
            path.steps = index + 1  # if the callback raises, the run ends where it last looked
            x = batch.moved(x, lengths[index : index + 1], index)
            iteration, residual = state.iteration + path.steps, path.norm_after(index)
            if self._show(self.watch.progress(x, iteration, spent + path.steps, residual)):
                return

    def _show(self, progress: Progress) -> bool:
        if self._callback is not None:
            self._callback(progress)
        return self.state.limits.opaque and self.watch.ask(progress)

    def _commit(self, batch: Batch, lengths: Array, path: Path, spent: int) -> None:
        state, recorder = self.state, self.state.recorder
        while (steps := recorder.due - state.iteration) <= path.steps:
            steps = max(steps, 1)
            x = None if recorder.truth is None else batch.moved(state.x, lengths[:steps])
            seconds, residual = state.system.meter.seconds, path.norm_after(steps - 1)
            recorder.add(state.iteration + steps, spent + steps, seconds, residual, x)
        slope_sum, image_sum, distance = path.sums()
        state.ledger.slope_sum += slope_sum
        state.ledger.image_sum += image_sum
        if path.walk.residual is not None and path.steps == len(batch):
            np.multiply(path.walk.residual, path.start, out=state.residual)
        else:
            state.residual -= np.dot(lengths, batch.images[: path.steps])
        state.move(batch.moved(state.x, lengths), state.residual, path.steps, distance)
