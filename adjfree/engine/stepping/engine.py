"""The iteration that every method shares: draw, evaluate, step, review."""

from collections.abc import Callable

import numpy as np

from adjfree.core.batch import Batch, Directions, UnitVectors
from adjfree.core.errors import InputError
from adjfree.core.result import Status
from adjfree.core.sampler import Sampler, draw
from adjfree.core.step import StepRule
from adjfree.core.stop import Progress, StopCriterion
from adjfree.engine.judging.ending import Ending
from adjfree.engine.judging.judge import Judge
from adjfree.engine.state import RunState
from adjfree.engine.stepping.review import Reviewer
from adjfree.engine.stepping.stagnation import power_of_two_below
from adjfree.engine.stepping.trajectory import Path, trace
from adjfree.linalg.arrays import Array, epsilon, is_finite, norm

# A batch grows with the run, since what is left of it at the end is wasted: as pairs of the
# share of the steps so far that it may have, and the size up to which that share holds.
_BATCH_GROWTH = ((2, 16), (8, 128), (16, 1024))
_BATCH_BYTES = 4_400_000  # a batch beyond the cache gains nothing
_LEAST_CAP = 64  # vectors; however large they are, so many spread the cost of a review


class Engine:
    """Owns the loop. A solver calls `iterate`, or reports its own points by `jump` or `offer`."""

    def __init__(
        self, state: RunState, stop: StopCriterion, callback: Callable[[Progress], object] | None
    ) -> None:
        self.state = state
        self.judge = Judge(state, stop)
        self.reviewer = Reviewer(state, self.judge)
        self.review = self.reviewer.review
        self._callback = callback
        self._eps = epsilon(state.system.dtype)

    def iterate(
        self, sampler: Sampler, step: StepRule, give_up: Callable[[], bool] | None = None
    ) -> Ending:
        """Step along the sampler's directions until the run ends; if `give_up`, as stalled."""
        state, is_random = self.state, sampler.independent
        if ending := self.review(random_steps=is_random):
            return ending
        step = step.prepare(state, sampler)
        while True:
            if state.pending is None and state.drawn is None:
                if give_up is not None and give_up():
                    return Ending(Status.STALLED)
                state.drawn = draw(sampler, state, self._count(sampler))
                # A sampler that looks at the state may have measured the gradient on its way.
                if not is_random and (ending := self.review()):
                    return ending
            if state.drawn is not None:
                state.pending = self._evaluate(state.drawn, in_slabs=not is_random)
                state.drawn = None
            ending = self._step(step, whole=not is_random) or self.review(random_steps=is_random)
            if ending:
                return ending

    def jump(self, x: Array, residual: Array) -> None:
        """Count a point that the solver found by its own means as one iteration."""
        self.state.move(x, residual, 1, norm(residual - self.state.residual))
        self._report()

    def offer(self, x: Array, accepts: Callable[[Array], bool]) -> bool:
        """Evaluate x, and take it as one iteration if `accepts` says so of its residual.

        The present x must be fresh. So either way no evaluation is needed at the end, and this
        one may be the last of the budget.
        """
        residual = self.state.residual_at(x, reserved=True)
        if not accepts(residual):
            return False
        self.state.move_evaluated(x, residual, 1)
        self._report()
        return True

    def _report(self) -> None:
        state, meter = self.state, self.state.system.meter
        point = state.iteration, meter.count
        if state.iteration >= state.recorder.due:
            state.recorder.add(*point, meter.seconds, state.residual_norm, state.x)
        self._show(self.judge.progress(state.x, *point, state.residual_norm))

    def _count(self, sampler: Sampler) -> int:
        """How many directions to draw: few at first, more as the run proves long."""
        state, system = self.state, self.state.system
        if not sampler.independent:
            return 1
        least = system.meter.operator.concurrency
        # A stop voids the batch under way, so a run that is to be resumed keeps it short.
        widest = 0 if state.resumable else _BATCH_GROWTH[-1][1]
        size = max(min(state.iteration // share, cap) for share, cap in _BATCH_GROWTH)
        size = min(size, max(_LEAST_CAP, 2 * least, min(_BATCH_BYTES // system.pair_bytes, widest)))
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

    def _step(self, step: StepRule, *, whole: bool) -> Ending | None:
        """Take steps from the pending batch, up to the first one that needs a review."""
        state, pending = self.state, self.state.pending
        assert pending is not None
        if step.joint:
            merged = len(pending) if whole else 1
            batch = step.combine(state, pending[:merged])
        else:
            ahead = min(state.estimate.interval_end, state.limits.maxiter) - state.iteration
            count = int(min(step.span, ahead))
            merged, batch = 1, pending if count >= len(pending) else pending[:count]
        lengths = self._lengths(step, batch)
        if len(batch) == 1 and not is_finite(lengths):
            return Ending(Status.DIVERGED, f"{type(step).__name__} gave a step of NaN or inf.")
        path = trace(state, batch, lengths, self._eps)
        if not path.steps:
            return Ending(Status.DIVERGED)
        spent = state.evaluations + merged - 1
        try:
            if self._callback is not None or state.limits.opaque:
                self._show_each(batch, lengths, path, spent)
        finally:
            self._commit(batch, lengths[: path.steps], path, spent)
            used = merged * path.steps
            state.pending = pending[used:] if used < len(pending) else None
        return None

    def _lengths(self, step: StepRule, batch: Batch) -> Array:
        lengths = np.asarray(step.lengths(self.state, batch))
        dtype = batch.images.dtype
        if lengths.shape != (len(batch),) or not np.can_cast(lengths.dtype, dtype, "same_kind"):
            raise InputError(
                f"the step rule {type(step).__name__} returned {lengths.dtype} of shape "
                f"{lengths.shape}, not {dtype} of shape {(len(batch),)}"
            )
        return lengths.astype(dtype, copy=False)

    def _show_each(self, batch: Batch, lengths: Array, path: Path, spent: int) -> None:
        """Build each iterate on the side, so that looking does not change the run."""
        state, x = self.state, self.state.x
        for index in range(path.steps):
            path.steps = index + 1  # if the callback raises, the run ends where it last looked
            x = batch.moved(x, lengths[index : index + 1], index)
            iteration, residual = state.iteration + path.steps, path.norm_after(index)
            if self._show(self.judge.progress(x, iteration, spent + path.steps, residual)):
                return

    def _show(self, progress: Progress) -> bool:
        if self._callback is not None:
            self._callback(progress)
        return self.state.limits.opaque and self.judge.ask(progress)

    def _commit(self, batch: Batch, lengths: Array, path: Path, spent: int) -> None:
        state, recorder = self.state, self.state.recorder
        while (steps := recorder.due - state.iteration) <= path.steps:
            steps = max(steps, 1)
            x = None if recorder.truth is None else batch.moved(state.x, lengths[:steps])
            seconds, residual = state.system.meter.seconds, path.norm_after(steps - 1)
            recorder.add(state.iteration + steps, spent + steps, seconds, residual, x)
        slope_sum, image_sum, distance = path.sums()
        state.estimate.slope_sum += slope_sum
        state.estimate.image_sum += image_sum
        if path.walk.residual is not None and path.steps == len(batch):
            np.multiply(path.walk.residual, path.start, out=state.residual)
        else:
            state.residual -= np.dot(lengths, batch.images[: path.steps])
        state.move(batch.moved(state.x, lengths), state.residual, path.steps, distance)
