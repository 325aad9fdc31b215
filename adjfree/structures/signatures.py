"""How a few evaluations tell which one of n columns a row has met.

Each column gets a signature (1, t₁, …, t_k), whose levels t in (−1, 1) are the digits of its rank.
One vector is evaluated for each place of the signature. A row that meets just one of the columns
returns its entry times that signature; a row that meets more returns something off the grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from adjfree.linalg.arrays import Array

_FALSE_READINGS = 0.02  # the chance of taking several columns for one; such errors are undone
_LEAST_BASE = 3  # a further digit would hardly make the levels more distinct


@dataclass(frozen=True)
class Signatures:
    base: int
    digits: int

    @classmethod
    def fitting(cls, columns: int, snr: float) -> "Signatures":
        """The shortest ones that can be read at a signal-to-noise ratio of `snr`."""
        if columns <= 1:
            return cls(1, 0)
        digits = 1
        while True:
            signatures = cls(math.ceil(columns ** (1 / digits)), digits)
            if signatures.base <= _LEAST_BASE or signatures.slack * snr >= 1:
                return signatures
            digits += 1

    @property
    def length(self) -> int:
        return self.digits + 1

    @property
    def slack(self) -> float:
        """The misfit, relative to the entry, up to which a reading is seldom false."""
        if not self.digits:
            return 1.0
        return float(min(_FALSE_READINGS ** (1 / self.digits), 0.5)) / self.base

    def write(self, ranks: Array) -> Array:
        """The signature of each rank, as columns."""
        places = [ranks // self.base**power % self.base for power in reversed(range(self.digits))]
        return np.array([np.ones(len(ranks)), *map(self._level, places)])

    def read(self, outputs: Array) -> tuple[Array, Array]:
        """The nearest rank for the outputs along the first axis, and how far they are from it."""
        entries = outputs[0]
        ranks, misfits = np.zeros(entries.shape, np.intp), np.zeros_like(entries.real)
        for output in outputs[1:]:
            with np.errstate(all="ignore"):
                digits = np.floor(((output / entries).real + 1) * (self.base / 2))
            np.fmin(np.fmax(digits, 0, out=digits), self.base - 1, out=digits)  # NaN becomes 0
            np.maximum(misfits, np.abs(output - self._level(digits) * entries), out=misfits)
            ranks = ranks * self.base + digits.astype(np.intp)
        return ranks, misfits

    def _level(self, digits: Array) -> Array:
        return np.asarray((2 * digits + (1 - self.base)) / self.base)
