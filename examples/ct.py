"""Tomography with a projector that has no exact adjoint. Needs the extra `ct`; writes ct.png."""

import matplotlib.pyplot as plt
import numpy as np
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
)
print(f"{result.message} It took {result.evaluations} evaluations.")

figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
for axis, title, image in zip(
    axes, ("truth", "data", "reconstruction"), (truth, sinogram, result.x), strict=True
):
    axis.imshow(image, cmap="gray", aspect="auto", vmin=0, vmax=max(1, 0.9 * image.max()))
    axis.set(title=title, xticks=[], yticks=[])
figure.savefig("ct.png", dpi=90)
