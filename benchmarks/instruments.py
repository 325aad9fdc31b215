"""Models of instruments by SciPy and PyLops: gains around a blur, blurs that vary, and a beam."""

from functools import partial

import numpy as np
import pylops
from scipy import fft, signal

from benchmarks.black_boxes import Case, photograph


def coordinates(side):
    """Rows and columns, from −1 to 1."""
    return np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij")


def streak(width, angle, thickness=0.15):
    """An elongated Gaussian, turned by this angle."""
    rows, columns = coordinates(width)
    turned = (rows + 1j * columns) * np.exp(1j * angle)
    kernel = np.exp(-((turned.real / 0.5) ** 2) - (turned.imag / thickness) ** 2)
    return kernel / kernel.sum()


def spread(y, side, stride):
    """The transpose of a stride."""
    full = np.zeros((side, side), y.dtype)
    full[::stride, ::stride] = y
    return full


def camera(side=256, dtype=np.float64):
    """Vignetting by the cos⁴ law, a 41×41 blur, a stride of 2, and a rough flat field."""
    rows, columns = coordinates(side)
    vignetting = ((1 + 0.5 * (rows - 0.1) ** 2 + 0.5 * columns**2) ** -2).astype(dtype)
    flat = np.random.default_rng(8).uniform(0.7, 1.3, (side // 2, side // 2)).astype(dtype)
    kernel = streak(41, 0.5, 0.3).astype(dtype)
    return Case(
        lambda x: flat * signal.fftconvolve(vignetting * x, kernel, "same")[::2, ::2],
        lambda y: vignetting * signal.correlate(spread(flat * y, side, 2), kernel, "same"),
        photograph(side, side).astype(dtype),
    )


def blended_blurs(side=256):
    """Four 31×31 streaks, each of which prevails in one corner of the image, and a stride of 2."""
    rows, columns = coordinates(side)
    corners = [(row, column) for row in (-0.6, 0.6) for column in (-0.6, 0.6)]
    weights = np.array([np.exp(-2 * (rows - a) ** 2 - 2 * (columns - b) ** 2) for a, b in corners])
    kernels = [streak(31, angle) for angle in np.pi / 4 * np.arange(4)]
    terms = list(zip(weights / weights.sum(axis=0), kernels, strict=True))
    return Case(
        lambda x: sum(w * signal.fftconvolve(x, kernel, "same") for w, kernel in terms)[::2, ::2],
        lambda y: sum(signal.correlate(w * spread(y, side, 2), k, "same") for w, k in terms),
        photograph(side, side),
    )


def interpolated_blurs(side=256):
    """PyLops interpolates between 3×3 kernels of 31×31, for each point of x. Then a stride of 2."""
    places = side // 6 + side // 3 * np.arange(3)
    kernels = np.array([[streak(31, 0.6 * a, 0.2 + 0.1 * b) for b in range(3)] for a in range(3)])
    blur = pylops.signalprocessing.NonStationaryConvolve2D(
        (side, side), kernels, places, places, engine="numba"
    )
    return Case(
        lambda x: (blur @ x)[::2, ::2],
        lambda y: blur.H @ spread(y, side, 2),
        photograph(side, side),
    )


def hologram(side=256):
    """A Gaussian beam with a curved front, Fresnel propagation, and the middle quarter of that."""
    rows, columns = coordinates(side)
    beam = np.exp((-2 + 6j) * (rows**2 + columns**2))
    frequencies = np.hypot(*np.meshgrid(*[fft.fftfreq(side)] * 2))
    transfer = np.exp(-1j * np.pi * side / 4 * frequencies**2)
    crop, margin = (slice(side // 4, -side // 4),) * 2, side // 4
    picture = photograph(side, side)
    return Case(
        lambda x: fft.ifft2(transfer * fft.fft2(beam * x))[crop],
        lambda y: beam.conj() * fft.ifft2(transfer.conj() * fft.fft2(np.pad(y, margin))),
        picture * np.exp(1j * picture.T),
    )


# Name -> the case, and the most evaluations that it may take.
ROWS = {
    "gain, 41×41 blur, stride 2, gain, 256²": (camera, 70),
    "gain, 41×41 blur, stride 2, gain, 1024²": (partial(camera, 1024), 70),
    "four blended 31×31 blurs, stride 2, 256²": (blended_blurs, 70),
    "four blended 31×31 blurs, stride 2, 1024²": (partial(blended_blurs, 1024), 70),
    "PyLops' non-stationary blur, stride 2, 256²": (interpolated_blurs, 70),
    "a beam, propagated and cropped, 256², complex": (hologram, 70),
}
