"""Finding equal numbers in two arrays."""

import numpy as np

from adjfree.linalg.arrays import Array

_MOST_PAIRS = 1 << 20  # bounds the time and the memory where many entries are equal
_FEWEST_PARTNERS = 16  # for each value: single precision confuses that many among a million


def equal_pairs(values: Array, pool: Array, slack: float) -> tuple[Array, Array]:
    """The indices (i, j) with values[i] ≈ pool[j], but none for a value that is very common."""
    keys, wanted = (np.real(array) + np.imag(array) for array in (pool, values))
    order = np.argsort(keys)
    first, end = np.searchsorted(keys[order], [wanted - slack, wanted + slack])
    counts = end - first
    counts[counts > max(_MOST_PAIRS // max(len(values), 1), _FEWEST_PARTNERS)] = 0
    owners = np.repeat(np.arange(len(values)), counts)
    within = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    return owners, order[first[owners] + within]
