"""Invert a camera that blurs and saturates. Needs scikit-image; writes saturation.png."""

import numpy as np
from pictures import show
from scipy.ndimage import uniform_filter
from skimage.data import camera
from skimage.transform import rescale

import adjfree


def photograph(scene):
    return np.tanh(2 * uniform_filter(scene, 5))


truth = rescale(camera(), 0.25)  # Lav Varshney's photograph, CC0
noise = np.random.default_rng(0).normal(0, 0.001, truth.shape)
data = photograph(truth) + noise

start = np.full(truth.shape, 0.5)
result = adjfree.solve_nonlinear(photograph, data, start, noise_level=np.linalg.norm(noise), rng=0)
show("saturation.png", result, truth, data)
