"""The one place where the operator is called: counted, within budget, and distrusted."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from adjfree.core.checks import same_layout
from adjfree.core.errors import Finished, OperatorError
from adjfree.core.operator import Explicit, Operator
from adjfree.core.result import Status
from adjfree.engine.calling.signals import Signals
from adjfree.linalg.arrays import Array, is_finite

_PACES = 5  # so that a call or two that compile, or wait for a busy machine, spoil no forecast


class Meter:
    """Evaluates an operator on copies of the input, and returns arrays that it does not own."""

    def __init__(self, operator: Operator, b_shape: tuple[int, ...]) -> None:
        self.operator = operator
        self.b_shape = b_shape
        self.signals = Signals()
        self.count = 0
        self.settled = 0  # the count without the batch in flight, which a resumed run repeats
        self.max_evals: float = math.inf
        self.max_seconds = math.inf
        self.started = perf_counter()
        self._paces: deque[float] = deque(maxlen=_PACES)  # in the latest of the fullest batches
        self._fill = 0.0  # the share of the operator's concurrency that those batches used
        self._size = math.prod(b_shape)
        self._trusted = isinstance(operator, Explicit)
        self._seen: tuple[tuple[int, ...], Any] = (b_shape, None)  # of the last image checked
        self._apply, self._x_shape = operator._innermost()
        self._serial = operator.concurrency == 1

    @property
    def seconds(self) -> float:
        return perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        return self.max_seconds - self.seconds

    @property
    def pace(self) -> float:
        """The seconds of an evaluation: the median of late, or 0 before the first."""
        return sorted(self._paces)[(len(self._paces) - 1) // 2] if self._paces else 0.0

    @property
    def best_pace(self) -> float:
        """The least that `pace` may come to once all workers are busy."""
        return self.pace * self._fill

    @property
    def left(self) -> float:
        """Evaluations that may be spent; one more is kept for the final residual."""
        return self.max_evals - self.count - 1

    def one(self, x: Array, *, reserved: bool = False) -> Array:
        """A x in the operator's own type. A reserved evaluation ignores the clock."""
        self.admit(1, reserved)
        image = np.array(self._conform(self._evaluate(self.operator.apply, x.copy(), 1)))
        return self._settle(image.reshape(1, -1))[0]  # type: ignore[no-any-return]

    def few(self, vectors: list[Array]) -> list[Array]:
        """Reserved evaluations in the operator's own type, all at once if it can do that."""
        if self._serial:
            return [self.one(vector, reserved=True) for vector in vectors]
        self.admit(len(vectors), reserved=True)
        images = self._evaluate(self.operator.apply_many, np.array(vectors), len(vectors))
        return list(self._accept_batch(images, len(vectors), None))

    def many(self, rows: Array, dtype: np.dtype[Any]) -> Array:
        self.admit(len(rows))
        if self._serial:
            copies = map(np.ndarray.copy, rows.reshape(-1, *self._x_shape))
            return self._one_by_one(copies, len(rows), dtype)
        given = rows if self._trusted else rows.copy()
        images = self._evaluate(self.operator.apply_many, given, len(rows))
        return self._accept_batch(images, len(rows), dtype)

    def columns(self, indices: Array, x_type: np.dtype[Any], dtype: np.dtype[Any]) -> Array:
        self.admit(len(indices))
        if self._serial:
            return self._one_by_one(self._unit_vectors(indices, x_type), len(indices), dtype)
        images = self._evaluate(lambda at: self.operator.columns(at, x_type), indices, len(indices))
        return self._accept_batch(images, len(indices), dtype)

    def call(self, function: Callable[[Any], Any], argument: Any, who: str = "operator") -> Any:
        """Run users' code: it can be interrupted, and its exceptions are named as its own."""
        try:
            self.signals.open()
            return function(argument)
        except (Finished, OperatorError):
            raise
        except Exception as error:
            raise OperatorError(
                f"the {who} raised {type(error).__name__} at evaluation {self.count}: {error}"
            ) from error
        finally:
            self.signals.close()

    def admit(self, wanted: int, reserved: bool = False) -> None:
        """End the run unless the budget and the clock allow this many evaluations."""
        if wanted > self.left + reserved:
            raise Finished(Status.MAX_EVALUATIONS)
        if not reserved:
            self.check_clock()

    def check_clock(self) -> None:
        if perf_counter() - self.started >= self.max_seconds:
            raise Finished(Status.MAX_SECONDS)

    def _evaluate(self, function: Callable[[Any], Any], argument: Any, count: int) -> Any:
        self.count += count
        before = perf_counter()
        images = self.call(function, argument)
        self._note_pace(perf_counter() - before, count)
        return images

    def _note_pace(self, seconds: float, count: int) -> None:
        fill = min(count / self.operator.concurrency, 1.0)
        if fill > self._fill:
            self._paces.clear()
        if fill >= self._fill and count:
            self._paces.append(seconds / count)
            self._fill = fill

    def _unit_vectors(self, indices: Array, dtype: np.dtype[Any]) -> Iterator[Array]:
        shape, dim = self._x_shape, self.operator.shape[1]
        for index in indices.tolist():
            vector = np.zeros(dim, dtype)
            vector[index] = 1
            yield vector if len(shape) == 1 else vector.reshape(shape)

    def _one_by_one(self, vectors: Iterable[Array], count: int, dtype: np.dtype[Any]) -> Array:
        images = np.empty((count, self._size), dtype)
        apply, timed = self._apply, self.max_seconds < math.inf

        def fill(vectors: Iterable[Array]) -> None:
            shape, kind = self._seen
            slots = images.reshape(count, *shape)
            for index, vector in enumerate(vectors):
                if timed:
                    self.check_clock()
                self.count += 1
                image = apply(vector)
                if not (type(image) is np.ndarray and image.shape == shape and image.dtype is kind):
                    image = self._conform(image, dtype)
                    self._seen = shape, kind = image.shape, image.dtype
                    slots = images.reshape(count, *shape)
                slots[index] = image

        before = perf_counter()
        self.call(fill, vectors)
        self._note_pace(perf_counter() - before, count)
        return self._settle(images)

    def _accept_batch(self, images: Any, count: int, dtype: np.dtype[Any] | None) -> Array:
        if self._trusted:
            self.settled = self.count
            return np.ascontiguousarray(images, dtype)
        images = np.asarray(images)
        if images.shape[:1] != (count,):
            raise OperatorError(
                f"the operator returned the shape {images.shape} for a batch of {count} vectors; "
                "the first axis must be the batch"
            )
        self._conform(images[0], dtype)
        return self._settle(np.array(images, dtype, order="C").reshape(count, -1))

    def _conform(self, image: Any, dtype: np.dtype[Any] | None = None) -> Array:
        array = returned_array("operator", image, self.b_shape, "b")
        if dtype is not None and array.dtype.kind == "c" and dtype.kind != "c":
            raise OperatorError("the operator returned real values first and complex ones later")
        return array

    def _settle(self, images: Array) -> Array:
        if not is_finite(images):
            first = self.count - len(images) + 1 + int(np.isfinite(images).all(axis=1).argmin())
            raise OperatorError(f"the operator returned NaN or inf at evaluation {first}")
        self.settled = self.count
        return images


def returned_array(who: str, value: Any, shape: tuple[int, ...], model: str) -> Array:
    """What users' code returned, as an array laid out like `shape`."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise OperatorError(f"the {who} did not return an array of numbers: {error}") from error
    if array.dtype.kind not in "biufc":
        raise OperatorError(f"the {who} returned a {type(value).__name__}, not an array of numbers")
    if not same_layout(array.shape, shape):
        raise OperatorError(
            f"the {who} returned the shape {array.shape}, but {model} has the shape {shape}"
        )
    return array
