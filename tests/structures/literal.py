"""Matrices by unit vectors, which owe nothing to learning."""

import numpy as np
from numpy.testing import assert_allclose


def matrix_of(function, shape, dtype=float):
    units = np.eye(np.prod(shape), dtype=dtype)
    return np.array([np.ravel(function(unit.reshape(shape))) for unit in units]).T


def assert_is_the_matrix(model, matrix):
    """Each way, on random vectors, to the rounding of the model's type."""
    y, x = map(np.random.default_rng(0).standard_normal, matrix.shape)
    slack = 200 * np.finfo(model.dtype).eps
    for mine, true in (model @ x, matrix @ x), (model.H @ y, matrix.conj().T @ y):
        assert_allclose(mine, true, rtol=0, atol=slack * np.abs(true).max())
