"""Made-up solutions and noisy data."""

import numpy as np

from adjfree.linalg.arrays import Array

# Shepp and Logan's head with Toft's contrast: value, half-axes, centre, tilt in degrees.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def generator(seed: int) -> np.random.Generator:
    """A stream apart from the solver's, whose first direction would else be the solution."""
    return np.random.default_rng(seed).spawn(1)[0]


def with_noise(data: Array, share: float, rng: np.random.Generator) -> tuple[Array, float | None]:
    """The data plus normal noise of norm share·‖data‖, and that norm if there is any noise."""
    if not share:
        return data, None
    level = share * float(np.linalg.norm(data))
    noise = rng.standard_normal(data.shape)
    return data + noise * (level / np.linalg.norm(noise)), level


def describe_noise(share: float) -> str:
    return f"{100 * share:g}% noise" if share else "no noise"


def phantom(size: int) -> Array:
    """The Shepp-Logan head as a square image with values from 0 to 1.

    A pixel is the mean over its area, as a detector sees it: point samples would alias the edges.
    """
    fine = min(4, max(1, 1024 // size))
    image: Array = sharp_phantom(size * fine).reshape(size, fine, size, fine).mean(axis=(1, 3))
    return image


def sharp_phantom(size: int) -> Array:
    """The same head, sampled at the centres of the pixels."""
    centres = (2 * np.arange(size) + 1) / size - 1
    points = centres - 1j * centres[:, None]
    image = np.zeros((size, size))
    for value, width, height, right, up, tilt in _ELLIPSES:
        local = (points - complex(right, up)) * np.exp(-1j * np.radians(tilt))
        image[np.hypot(local.real / width, local.imag / height) <= 1] += value
    return image.clip(0, 1)
