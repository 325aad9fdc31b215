"""Sharpen a photograph with hot pixels. Needs scikit-image; writes outliers.png."""

import numpy as np
from pictures import show
from scipy.ndimage import gaussian_filter
from skimage.data import camera
from skimage.transform import rescale

import adjfree


def blur(image):
    return gaussian_filter(image, 1.5)


rng = np.random.default_rng(0)
truth = rescale(camera(), 0.25)  # Lav Varshney's photograph, CC0
data = blur(truth) + rng.normal(0, 0.005, truth.shape)
data[rng.random(truth.shape) < 0.03] = 1.2

result = adjfree.solve(blur, data, truth.shape, loss="huber", penalty="smooth", rng=0)
show("outliers.png", result, truth, data)
