"""The interface for ways to learn an operator from far fewer evaluations than a pass."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core.geometry import Geometry
from adjfree.linalg.arrays import Array, real_type

Parameters = dict[str, Array]

# A model inherits the rounding of each evaluation behind an entry, and adds that of its product.
_ROUNDINGS = 20
# Above single precision the error is the operator's own noise, which the survey already doubled.
_NOISES, _SINGLE_ROUNDINGS = 4, 2e-6


class BlackBox(ABC):
    """The operator, as a structure sees it. Vectors are flat, and the rows of a batch.

    Attributes
    ----------
    x_shape, b_shape
        The shapes of a vector and of its image.
    dtype, image_type
        Their types. A real `dtype` with a complex `image_type` takes real vectors only.
    precision
        The relative error of an evaluation.
    is_noisy
        Whether the caller has said that this error is more than rounding, as that of a finite
        difference is. It may then be as large in a faint output as in a strong one.
    pass_follows
        Whether a pass will be paid for if the step under way gives no model. A structure that
        finds itself unable to finish should then give up early.
    memory
        The bytes that the model and the work on it may take together.
    batch
        How many vectors to evaluate at once, where there is a choice, to keep workers busy.
    rng
        The only source of randomness that a structure may use.
    notes
        What a structure's test leaves for its `learn`, under a key of its own.
    """

    x_shape: tuple[int, ...]
    b_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    image_type: np.dtype[Any]
    precision: float
    is_noisy: bool = False
    pass_follows: bool = False
    memory: int
    batch: int
    rng: np.random.Generator
    notes: dict[str, Any]

    @property
    def d(self) -> int:
        return math.prod(self.x_shape)

    @property
    def m(self) -> int:
        return math.prod(self.b_shape)

    @cached_property
    def geometry(self) -> Geometry:
        """Where the unknowns lie: a grid, unless `points=` or `channel_axis=` says otherwise."""
        return Geometry(self.x_shape)

    @property
    def tolerance(self) -> float:
        """The relative error up to which a model counts as exact."""
        return min(_ROUNDINGS * self.precision, _NOISES * self.precision + _SINGLE_ROUNDINGS)

    @property
    @abstractmethod
    def left(self) -> float:
        """The evaluations that the step under way may still spend."""

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        """One real, standard normal vector and its image, paid for once and shared by all tests."""
        vector = self.rng.standard_normal(self.d, real_type(self.dtype))
        return vector, self.evaluate(vector[None])[0]

    def images(self, vectors: Iterable[Array]) -> Iterator[Array]:
        """The image of each of `vectors`; they are made and evaluated a batch at a time."""
        remaining = iter(vectors)
        while batch := [vector.reshape(1, -1) for vector in islice(remaining, self.batch)]:
            yield from self.evaluate(batch[0] if len(batch) == 1 else np.concatenate(batch))

    @abstractmethod
    def evaluate(self, rows: Array) -> Array:
        """A times each row, as rows. It raises once a budget is spent; let that pass."""

    @abstractmethod
    def pause(self) -> None:
        """Obey the clock and Ctrl-C in the middle of long arithmetic."""


@dataclass(frozen=True)
class Forecast:
    """The further `evaluations`, and the peak `memory` in bytes, that a model should cost."""

    evaluations: int
    memory: int


@dataclass(frozen=True, eq=False)
class Fit:
    """A model whose `parameters` are plain arrays. `refinement` is the cost of a better one.

    `has_known_flaw` keeps it from being called exact, however small its measured error is.
    """

    parameters: Parameters
    refinement: Forecast | None = None
    has_known_flaw: bool = False


class Structure(ABC):
    """A family of operators that a few evaluations determine. It is an immutable setting.

    Attributes
    ----------
    needs_aligned_axes
        Set it if the structure expects the axes of b to run as those of x do. Where they are
        transposed or flipped, it then gets a box in which they are turned back. That holds for
        structures in the registry.
    """

    needs_aligned_axes: ClassVar[bool] = False

    @abstractmethod
    def forecast(self, box: BlackBox) -> Forecast | None:
        """Test with a few evaluations of `box` whether A may be of this family; None if not."""

    @abstractmethod
    def learn(self, box: BlackBox) -> Iterator[Fit]:
        """Ever better models. The caller measures each against A, and stops when one will do.

        Raise MemoryError if the model turns out not to fit `box.memory`.
        """

    @abstractmethod
    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        """The model on flat vectors, with its adjoint.

        `parameters` are those of a `Fit`, and may come from a file. `x_shape` and `b_shape` are
        the shapes that A takes and returns.
        """

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        """Models of a new operator, on the pattern of a model that `learn` gave for another.

        The pattern (windows, sparsity, strides, edges) is taken on trust, and only the numbers are
        read. `forecast` has not run on this box, whose shapes are those of the earlier model. The
        caller measures each model against A, and learns A anew if none will do. It also does so
        if there is none, as by default, and then tries this structure first.

        Parameters
        ----------
        box
            The new operator.
        parameters
            Those of the earlier model. They may come from a file, and must not be changed.
        """
        return iter(())

    def rounding_error(self, parameters: Parameters) -> float:
        """The relative error that rounding leaves in the model's products, if they magnify it.

        An inverse does so. The model with these `parameters` then still counts as exact with up
        to 20 times this error, and 1e-10 at most.
        """
        return 0.0

    def live(
        self, parameters: Parameters, apply: Callable[[Array], Array]
    ) -> Callable[[Array], Array] | None:
        """For a model that is A itself: its adjoint in terms of `apply`, which evaluates A.

        Such a model costs an evaluation for each product, and cannot be saved. `parameters` are
        those of its `Fit`.
        """
        return None

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Array | None:
        """The norm of each column of the model, or None to have them estimated.

        `parameters`, `x_shape` and `b_shape` are as for `operator`.
        """
        return None

    def matrix(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Any:
        """The model as an array or a sparse array, if that is how it is held; else None.

        `parameters`, `x_shape` and `b_shape` are as for `operator`.
        """
        return None
