"""Random sources and their fields."""

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, epsilon, real_type

NONE = -1  # in place of a variable; its values are zero


class Pairs:
    """The variable i < d is the field at node i, and d + i is the source there.

    `values` has a row for each variable, divided by its norm, which is in `sizes`.
    """

    def __init__(self, box: BlackBox, sites: sparse.csr_array) -> None:
        self._box, self._sites = box, sites
        self.d, self.pause, self.rounding = box.d, box.pause, epsilon(box.image_type)
        self.values = np.empty((2 * box.d + 1, 0), np.result_type(box.image_type, float))
        self.sizes = np.zeros(2 * box.d + 1)

    @property
    def count(self) -> int:
        return int(self.values.shape[1])

    def grow_to(self, count: int) -> None:
        if count <= self.count:
            return
        box, known = self._box, self.count
        values = np.zeros((len(self.values), count), self.values.dtype)
        np.multiply(self.values, self.sizes[:, None], out=values[:, :known])
        self.values = values
        if not known:
            self._store(0, *box.sample)
        for start in range(max(known, 1), count, box.batch):
            shape = min(box.batch, count - start), box.d
            sources = box.rng.standard_normal(shape, real_type(box.dtype))
            for at, pair in enumerate(zip(sources, box.evaluate(sources), strict=True), start):
                self._store(at, *pair)
        self.sizes = np.hypot.reduce(np.abs(values), axis=1)
        values.view(float)[...] /= np.where(self.sizes > 0, self.sizes, 1)[:, None]

    def _store(self, at: int, source: Array, image: Array) -> None:
        self.values[:-1, at] = np.concatenate([self._sites.T @ image, source])
