"""Operators for the tests of learning, and their matrices by a literal pass."""

import itertools

import numpy as np
from scipy import sparse


class Counting:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


def matrix_of(function, shape, dtype=float):
    units = np.eye(np.prod(shape), dtype=dtype)
    return np.array([np.ravel(function(unit.reshape(shape))) for unit in units]).T


def entries_of(model):
    return matrix_of(model.matvec, model.shape[1])


def stencil(shape, reach=1, seed=0):
    """Varying coefficients on a full box of neighbours, with edges that wrap."""
    offsets = list(itertools.product(range(-reach, reach + 1), repeat=len(shape)))
    weights = np.random.default_rng(seed).standard_normal((len(offsets), *shape))
    axes = tuple(range(len(shape)))
    return lambda x: sum(w * np.roll(x, at, axes) for w, at in zip(weights, offsets, strict=True))


def scattered(m, d, entries, seed=0):
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(m), entries), rng.integers(d, size=m * entries)
    return sparse.csr_array((rng.standard_normal(m * entries), places), shape=(m, d))


def error_of(model, function, dtype=float):
    """On a vector of the test's own."""
    x = np.random.default_rng(99).standard_normal(model.x_shape).astype(dtype)
    image = np.ravel(function(x))
    return np.linalg.norm(model @ x.ravel() - image) / np.linalg.norm(image)
