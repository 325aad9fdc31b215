"""Directions together with their images."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adjfree.core.operator import unit_vectors
from adjfree.kernels.row_passes import squared_norms
from adjfree.linalg.arrays import Array, divided, is_safe_square, norm


@dataclass(frozen=True, eq=False)
class UnitVectors:
    """The rows length·eᵢ, kept as indices: on a matrix each costs a column, not a product."""

    indices: Array
    length: float
    dim: int

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, rows: slice) -> "UnitVectors":
        return UnitVectors(self.indices[rows], self.length, self.dim)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.length * unit_vectors(self.indices, self.dim, np.dtype(dtype or float))


Directions = Array | UnitVectors


class Scaled(NamedTuple):
    """Images in multiples of `unit`, which is 1 unless their squares would leave the range."""

    images: Array
    squares: Array  # ‖y‖²
    unit: float


class Walk(NamedTuple):
    """Successive steps. All but `lengths` are for scaled images and a first residual of norm 1."""

    lengths: Array
    scaled_lengths: Array
    slopes: Array  # ⟨y, r⟩ at each step
    residual: Array | None = None  # after the last


class Batch:
    """k directions as the rows of `directions`, and A times each as the rows of `images`.

    The engine builds it from the `vectors` that a sampler drew.
    """

    __slots__ = ("_scaled", "images", "vectors", "walk")

    def __init__(self, vectors: Directions, images: Array) -> None:
        self.vectors = vectors
        self.images = images
        self.walk: Walk | None = None  # left by `descend`, so that the engine need not repeat it
        self._scaled: Scaled | None = None

    @property
    def directions(self) -> Array:
        return np.asarray(self.vectors, self.images.dtype)

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, rows: slice) -> "Batch":
        return Batch(self.vectors[rows], self.images[rows])

    def moved(self, x: Array, lengths: Array, start: int = 0) -> Array:
        """A new vector: x after steps of these lengths along the directions from `start` on."""
        vectors = self.vectors[start : start + len(lengths)]
        if isinstance(vectors, UnitVectors):
            x = x.copy()
            np.add.at(x, vectors.indices, vectors.length * lengths)
            return x
        step: Array = np.dot(lengths, vectors)
        step += x
        return step

    @property
    def scaled(self) -> Scaled:
        """Computed once: the step rule and the engine both ask."""
        if self._scaled is None:
            images, unit = self.images, 1.0
            squares = squared_norms(images)
            if not is_safe_square(np.add.reduce(squares), images.dtype) and (size := norm(images)):
                images, unit = divided(images, size), size
                squares = squared_norms(images)
            self._scaled = Scaled(images, squares, unit)
        return self._scaled
