"""Samples of Fourier and cosine transforms, by SigPy, FINUFFT and SciPy."""

import finufft
import numpy as np
import sigpy.mri
from scipy import fft
from skimage import data, transform

from benchmarks.black_boxes import Case, photograph


def head(side):
    """The phantom with a smooth phase, as a scanner sees it."""
    rows, columns = np.indices((side, side)) / side
    phase = np.exp(2j * (rows**2 - columns * rows))
    return transform.resize(data.shepp_logan_phantom(), (side, side)) * phase


def spokes(side, count):
    """Frequencies in radians per pixel, of the shape (2, count, side)."""
    angles = np.pi * np.arange(count) / count
    radii = 2 * np.pi * (np.arange(side) / side - 0.5)
    return np.array([np.outer(np.cos(angles), radii), np.outer(np.sin(angles), radii)])


def mri(side=256, coils=8, dtype=np.complex128):
    """SigPy's SENSE operator on the central lines, and a random third of the others."""
    lines = np.random.default_rng(7).random(side) < 1 / 3
    lines |= abs(np.arange(side) - side // 2) < side // 20
    maps = sigpy.mri.birdcage_maps((coils, side, side), dtype=dtype)
    mask = np.outer(lines, np.ones(side)).astype(maps.real.dtype)
    sense = sigpy.mri.linop.Sense(maps, weights=mask)
    return Case(lambda x: sense(x), lambda y: sense.H(y), head(side).astype(dtype))


def radial(side=256, count=128):
    points = spokes(side, count).reshape(2, -1)
    return Case(
        lambda x: finufft.nufft2d2(*points, x),
        lambda y: finufft.nufft2d1(*points, y, (side, side)),
        head(side),
    )


def radial_by_gridding(side=256, count=128):
    """SigPy's non-uniform FFT, which is right to about two digits."""
    points = np.moveaxis(spokes(side, count), 0, -1) * side / (2 * np.pi)
    return Case(
        lambda x: sigpy.nufft(x, points),
        lambda y: sigpy.nufft_adjoint(y, points, (side, side)),
        head(side),
    )


def masked_dct(side=256):
    """The low frequencies, and a random quarter of the rest."""
    kept = np.hypot(*np.indices((side, side))) < side / 6
    kept |= np.random.default_rng(8).random(kept.shape) < 0.25

    def transpose(y):
        spectrum = np.zeros((side, side))
        spectrum[kept] = y
        return fft.idctn(spectrum, norm="ortho")

    return Case(lambda x: fft.dctn(x, norm="ortho")[kept], transpose, photograph(side, side))


# Name -> the case, and the most evaluations that it may take.
ROWS = {
    "MRI 256², 8 coils": (mri, 50),
    "radial non-uniform FFT 256², FINUFFT": (radial, 50),
    "radial non-uniform FFT 256², SigPy": (radial_by_gridding, 50),
    "masked DCT 256²": (masked_dct, 50),
}
