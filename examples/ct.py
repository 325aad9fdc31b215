"""Tomography with a projector that has no exact adjoint. Needs the extra `ct`; writes ct.png."""

import numpy as np
from pictures import show
from skimage.data import shepp_logan_phantom
from skimage.transform import iradon, radon, resize

import adjfree

angles = np.linspace(0, 180, 90, endpoint=False)
truth = resize(shepp_logan_phantom(), (128, 128))
sinogram = radon(truth, angles, circle=False)

result = adjfree.solve(
    lambda image: radon(image, angles, circle=False),
    sinogram,
    x_shape=(128, 128),
    guide=lambda data: iradon(data, angles, circle=False),
    rtol=1e-3,
    rng=0,
)
show("ct.png", result, truth, sinogram, "sinogram")
