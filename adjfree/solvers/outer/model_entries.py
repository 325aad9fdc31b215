"""The entries of a model that is held as products, such as a stencil that is applied by FFT.

Only entries can be factorised. Reading them off the model costs no evaluation of A.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array, epsilon, norm, real_type
from adjfree.structures.local import Local

_MOST_PRODUCTS = 150  # for a window of about 9 × 9; the factors of a wider one are all but dense


def sparse_entries(model: Model, memory: int, pause: Callable[[], None]) -> Any:
    """The model as a sparse array, if it has few entries in a row and they fit; else None."""
    box, structure = _ModelBox(model, memory, pause), Local()
    try:
        forecast = structure.forecast(box)
        if forecast is None or forecast.evaluations > _MOST_PRODUCTS or forecast.memory > memory:
            return None
        fit = next(structure.learn(box), None)
    except MemoryError:
        return None
    if fit is None:
        return None
    matrix = structure.matrix(fit.parameters, model.x_shape, model.b_shape)
    vector = box.rng.standard_normal(box.d, box.dtype)
    image = model.matvec(vector)
    return matrix if norm(matrix @ vector - image) <= box.tolerance * norm(image) else None


class _ModelBox(BlackBox):
    def __init__(self, model: Model, memory: int, pause: Callable[[], None]) -> None:
        self._model, self._pause = model, pause
        self.x_shape, self.b_shape = model.x_shape, model.b_shape
        self.dtype, self.image_type = real_type(model.dtype), model.dtype
        self.precision, self.memory, self.batch = epsilon(model.dtype), memory, 1
        self.rng, self.notes = np.random.default_rng(0), {}

    @property
    def left(self) -> float:
        return math.inf

    def evaluate(self, rows: Array) -> Array:
        self.pause()
        return np.array([self._model.matvec(row) for row in rows], self.image_type)

    def pause(self) -> None:
        self._pause()
