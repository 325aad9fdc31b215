"""The one place where a nonlinear f is called. A crash or a NaN is no error there."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adjfree.core.errors import Finished, OperatorError
from adjfree.core.operator import Operator
from adjfree.engine.calling.meter import Meter, returned_array
from adjfree.linalg.arrays import Array, epsilon, is_finite, norm, working_type
from adjfree.linalg.objective import Objective
from adjfree.nonlinear.replay import Replay
from adjfree.operators.job import TASK_SECONDS
from adjfree.operators.parallel import VECTORS_PER_TASK

_JVP_ROUNDINGS = 100  # an exact derivative still has the rounding of a long computation

Jvp = Callable[[Array, Array], Any]


class Simulator(Meter):
    """A `Meter` whose images are in double precision, and all NaN where f has failed.

    x is flat, real and in double precision. It is moved into the bounds before f sees it, so no
    rounding of a difference can carry it outside.

    Attributes
    ----------
    low, high
        The bounds, with ±inf for an open side.
    weights
        Those of the data. Where one is 0, f may return NaN.
    latest
        The image of the latest point that the run has tried, without the weights.
    failures, last_failure
        How many evaluations have failed, and the error that tells of the latest.
    """

    latest: Array

    def __init__(
        self, operator: Operator, objective: Objective, x_type: np.dtype[Any], jvp: Jvp | None
    ) -> None:
        b, bounds, weights = objective.b, objective.bounds_in(x_type), objective.weights
        super().__init__(operator, b.shape)
        endless = np.full(operator.shape[1], math.inf)
        self.low, self.high = (side.astype(float) for side in bounds or (-endless, endless))
        self.x_type, self.weights, self.jvp = x_type, weights, jvp
        self.image_type = working_type(b.dtype, np.dtype(float))
        self.failures, self.last_failure = 0, OperatorError("f returned a huge value")
        self.replay: Replay | None = None
        self.jvp_precision = _JVP_ROUNDINGS * epsilon(x_type)
        self.pause: Callable[[], None] = lambda: None
        self._is_started = False

    @property
    def remark(self) -> str:
        """What the result's message should say of failures and of the checkpoint."""
        sentences = [] if self.replay is None else [self.replay.fault]
        if self.failures:
            count = "1 evaluation" if self.failures == 1 else f"{self.failures:,} evaluations"
            sentences.append(f"{count} of f failed, and the run went on with shorter steps.")
        return " ".join(sentences).strip()

    @property
    def plannable(self) -> float:
        """The evaluations to plan with. With a checkpoint, a later run goes on where this ends."""
        return self.left if self.replay is None else math.inf

    def cannot_differentiate(self) -> OperatorError:
        error = OperatorError(
            "f fails right beside x, so it cannot be differentiated there. If x has reached the "
            f"edge of what f takes, give bounds=. The last time, {self.last_failure}"
        )
        error.__cause__ = self.last_failure.__cause__
        return error

    def start(self, x0: Array, replay: Callable[[np.dtype[Any]], Replay] | None = None) -> None:
        """Evaluate x0, where f must not fail. That tells whether the images are complex."""
        try:
            image = super().one(x0.astype(self.x_type), reserved=True)
        except Finished:  # there is no budget or no worker, which the run will say
            return
        if not is_finite(image):
            raise OperatorError(
                "f returned NaN or inf at x0. Start where it is defined, or give those data the "
                "weight 0"
            )
        self.image_type = working_type(self.image_type, image.dtype)
        image = image.astype(self.image_type)
        if replay is not None:
            self.replay = replay(self.image_type)
            if not self.replay.recall(x0, image):
                self.replay.record(x0, image)
        self.latest, self._is_started = image, True

    def feasible(self, x: Array) -> Array:
        """The nearest point that is within the bounds and has no more digits than f takes."""
        return np.clip(x, self.low, self.high).astype(self.x_type).astype(float, copy=False)

    def weighed(self, images: Array) -> Array:
        return images if self.weights is None else images * self.weights

    def size_of(self, image: Array) -> float:
        """The weighted norm."""
        return norm(self.weighed(image))

    def one(self, x: Array, *, reserved: bool = False) -> Array:
        """The first call after `start` is for x0, and costs nothing."""
        if not self._is_started:
            self.latest = self.values(x[None], reserved=reserved)[0]
        self._is_started = False
        return self.latest.copy()

    def values(self, points: Array, *, reserved: bool = False) -> Array:
        """f at each row, as rows."""
        points = self.feasible(points)
        self.admit(len(points), reserved)
        images = np.empty((len(points), self._size), self.image_type)
        new = np.flatnonzero([not self._recall(*pair) for pair in zip(points, images, strict=True)])
        if len(new):
            self.confirm_replay()
        batch = self._batch_size()
        for start in range(0, len(new), batch):
            part = new[start : start + batch]
            if not reserved:
                self.pause()
            images[part] = self._attempt(points[part].astype(self.x_type), reserved)
            if self.replay is not None:
                for at in part:
                    self.replay.record(points[at], images[at])
        self.failures += int(np.isnan(images[:, 0]).sum())
        return images

    def derivative(self, x: Array, direction: Array) -> Array:
        """The user's jvp(x, direction), which counts as an evaluation."""
        assert self.jvp is not None
        self.admit(1)
        jvp, key = self.jvp, np.concatenate([x, direction])
        image = np.empty(self._size, self.image_type)
        if self._recall(key, image):
            return image
        self.confirm_replay()
        self.count += 1
        arguments = x.astype(self.x_type), direction.astype(self.x_type)
        returned = self.call(lambda pair: jvp(*pair), arguments, "jvp")
        returned = returned_array("jvp", returned, self.b_shape, "b").reshape(-1)
        precision = _JVP_ROUNDINGS * epsilon(working_type(returned.dtype))
        image[:], self.jvp_precision = returned, max(self.jvp_precision, precision)
        if not is_finite(self._settle(image[None])):
            raise OperatorError(f"the jvp returned NaN or inf at evaluation {self.count}")
        if self.replay is not None:
            self.replay.record(key, image)
        return image

    def confirm_replay(self) -> None:
        """Evaluate the last point that the checkpoint supplied, since f may have been changed."""
        if self.replay is not None and (last := self.replay.take_last()) is not None:
            x, recorded = last
            self.count -= 1  # it was counted when it was recalled
            image = self._attempt(x[None].astype(self.x_type), reserved=True)[0]
            self.replay.require_same(self.size_of(image - recorded), self.size_of(recorded))

    def _batch_size(self) -> int:
        """A kill loses the batch under way, so with a checkpoint a slow worker gets one point."""
        most = self.operator.concurrency
        if self.replay is None:
            return most
        workers = max(most // VECTORS_PER_TASK, 1)
        return min(most, workers * max(int(TASK_SECONDS / (workers * (self.pace or math.inf))), 1))

    def _recall(self, key: Array, image: Array) -> bool:
        """Budgets and counts cover the earlier runs too."""
        is_known = self.replay is not None and self.replay.recall(key, image)
        self.count += is_known
        return is_known

    def _attempt(self, points: Array, reserved: bool) -> Array:
        """The images of one batch. If it raises, nothing tells which of its points has failed."""
        try:
            if len(points) > 1:
                images = self.many(points, self.image_type)
            else:
                images = self._conform(super().one(points[0], reserved=reserved), self.image_type)
        except OperatorError as error:
            if len(points) > 1:
                return np.concatenate([self._attempt(point[None], reserved) for point in points])
            self.last_failure = error
            return np.full((1, self._size), math.nan, self.image_type)
        images = images.reshape(len(points), -1).astype(self.image_type, copy=False)
        if (failed := ~np.isfinite(images).all(axis=1)).any():
            images[failed] = math.nan
            self.last_failure = OperatorError(f"f returned NaN or inf at evaluation {self.count}")
        return images

    def _settle(self, images: Array) -> Array:
        if self.weights is not None and not is_finite(images):
            images[~np.isfinite(images) & (self.weights == 0)] = 0
        self.settled = self.count
        return images
