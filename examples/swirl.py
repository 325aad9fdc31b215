"""Undo a blur and a swirl from their forward code alone. Needs scikit-image; writes swirl.png."""

import numpy as np
from pictures import show
from scipy.ndimage import uniform_filter1d
from skimage.data import camera
from skimage.transform import rescale, swirl

import adjfree


def distort(image):
    return swirl(uniform_filter1d(image, 9), strength=4, radius=200, clip=False)


truth = rescale(camera(), 0.5)  # Lav Varshney's photograph, CC0
noise = np.random.default_rng(1).normal(0, 0.002, truth.shape)
data = distort(truth) + noise

result = adjfree.solve(distort, data, truth.shape, noise_level=np.linalg.norm(noise), rng=0)
show("swirl.png", result, truth, data)
