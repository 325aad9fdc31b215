"""MRI with four coils and half of the spectrum. Needs scikit-image; writes mri.png."""

import numpy as np
from pictures import show
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import adjfree

rows, columns = np.indices((128, 128)) / 64 - 1
places = [(-1, 0), (1, 0), (0, -1), (0, 1)]
coils = np.array(
    [np.exp(-((rows - i) ** 2) - (columns - j) ** 2 + 1j * i * rows) for i, j in places]
)


def scan(image):
    return np.fft.fft2(coils * image, norm="ortho")[:, ::2]  # every second line


truth = resize(shepp_logan_phantom(), (128, 128))
noise = np.random.default_rng(0).normal(0, 0.002, (4, 64, 128, 2)) @ [1, 1j]
data = scan(truth) + noise

result = adjfree.solve(scan, data, truth.shape, noise_level=np.linalg.norm(noise), rng=0)
show("mri.png", result, truth, abs(np.fft.ifft2(data[0])), "what one coil sees")
