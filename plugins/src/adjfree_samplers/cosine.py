"""A sampler with memory: subclass `Sampler`, and keep what changes in `state.notes`."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.fft import idct

import adjfree


@dataclass(frozen=True)
class CosineSweeps(adjfree.Sampler):
    """Orthogonal sweeps: the rows of the cosine transform, shuffled and randomly signed.

    Every d directions are an orthogonal basis, so none repeats what another just did.
    """

    independent: ClassVar[bool] = True  # of the iterate, so they can be evaluated in batches

    def directions(self, state: adjfree.State, count: int) -> NDArray[np.float64]:
        dim = state.dim
        sweep = state.notes.setdefault("dct", {"used": dim})
        rows = np.zeros((count, dim))
        filled = 0
        while filled < count:
            if sweep["used"] == dim:
                signs = state.rng.choice(np.array([-1, 1], np.int8), dim)
                sweep.update(used=0, order=state.rng.permutation(dim), signs=signs)
            frequencies = sweep["order"][sweep["used"] :][: count - filled]
            part = rows[filled : filled + len(frequencies)]
            part[np.arange(len(part)), frequencies] = math.sqrt(dim)
            np.multiply(idct(part, norm="ortho", overwrite_x=True), sweep["signs"], out=part)
            sweep["used"] += len(part)
            filled += len(part)
        return rows

    def constant(self, dim: int) -> float:
        return dim
