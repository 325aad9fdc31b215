"""Undo uneven lighting, a blur and uneven pixels. Needs scikit-image; writes microscope.png."""

import numpy as np
from pictures import show
from scipy.ndimage import gaussian_filter
from skimage.data import camera
from skimage.transform import rescale

import adjfree

rng = np.random.default_rng(0)
rows, columns = np.indices((128, 128)) / 64 - 1
lighting = np.exp(-(rows**2 + columns**2))
sensitivity = rng.uniform(0.7, 1.3, (128, 128))


def microscope(image):
    return sensitivity * gaussian_filter(lighting * image, 1.5)


truth = rescale(camera(), 0.25)  # Lav Varshney's photograph, CC0
noise = rng.normal(0, 0.001, truth.shape)
data = microscope(truth) + noise

level = np.linalg.norm(noise)
result = adjfree.solve(microscope, data, truth.shape, noise_level=level, penalty="smooth", rng=0)
show("microscope.png", result, truth, data)
