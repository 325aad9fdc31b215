"""Find heat sources from the steady temperature of a whole plate. Writes sources.png."""

import numpy as np
from pictures import show
from scipy import sparse
from scipy.sparse.linalg import splu

import adjfree

# Heat diffuses and drifts, and the edge of the plate is kept at zero.
along_an_axis = sparse.diags_array([-1.1, 2.1, -1.0], offsets=[-1, 0, 1], shape=(96, 96))
factors = splu(sparse.kronsum(along_an_axis, along_an_axis, format="csc"))


def temperature(sources):
    return factors.solve(sources.ravel()).reshape(96, 96)


truth = np.zeros((96, 96))
truth[20:40, 15:50], truth[60:70, 55:65] = 1, 2
noise = np.random.default_rng(0).normal(0, 0.1, truth.shape)
data = temperature(truth) + noise

level = np.linalg.norm(noise)
result = adjfree.solve(temperature, data, truth.shape, noise_level=level, penalty="smooth", rng=0)
show("sources.png", result, truth, data, "temperature", cmap="inferno")
