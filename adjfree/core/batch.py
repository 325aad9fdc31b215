"""Directions together with their images."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adjfree.core.arrays import Array, divided, inner, is_safe_square, norm
from adjfree.core.operator import unit_vectors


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


class Products(NamedTuple):
    """The inner products of a batch, for images in multiples of `unit` and a residual of norm 1."""

    gram: Array  # ⟨yᵢ, yⱼ⟩
    squares: Array  # its diagonal
    slopes: Array  # ⟨yᵢ, r⟩
    unit: float


class Batch:
    """k directions as the rows of `directions`, and A times each as the rows of `images`."""

    __slots__ = ("_products", "images", "vectors")

    def __init__(self, vectors: Directions, images: Array) -> None:
        self.vectors = vectors
        self.images = images
        self._products: Products | None = None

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

    def products(self, residual: Array, residual_norm: float) -> Products:
        """Computed once: the step rule and the engine both ask."""
        if self._products is None:
            images, unit = self.images, 1.0
            gram = inner(images, images)
            if not is_safe_square(gram.trace().real, images.dtype) and (size := norm(images)):
                images, unit = divided(images, size), size
                gram = inner(images, images)
            if is_safe_square(residual_norm * residual_norm, images.dtype):
                slopes = inner(images, residual) / residual_norm
            else:
                slopes = inner(images, divided(residual, residual_norm))
            self._products = Products(gram, gram.diagonal().real, slopes, unit)
        return self._products
