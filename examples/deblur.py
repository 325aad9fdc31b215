"""Sharpen a noisy 512 × 512 image, stopping at the noise level. Writes deblur.png."""

import numpy as np
from pictures import show
from scipy.ndimage import gaussian_filter

import adjfree


def blur(image):
    return gaussian_filter(image, sigma=4)


rows, columns = np.indices((512, 512)) - 256
truth = np.where(np.cos((rows**2 + columns**2) / 2000) > 0, 1.0, 0.0)  # ever finer rings
noise = 0.005 * np.random.default_rng(0).standard_normal(truth.shape)
data = blur(truth) + noise

result = adjfree.solve(blur, data, x_shape=truth.shape, noise_level=np.linalg.norm(noise), rng=0)
show("deblur.png", result, truth, data)
