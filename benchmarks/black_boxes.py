"""Forward code from SciPy and scikit-image, each with a transpose that was worked out by hand."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from scipy import fft, ndimage, signal, sparse
from scipy.sparse.linalg import LinearOperator
from skimage import data, transform

from adjfree.problems.synthetic import with_noise


@dataclass(frozen=True)
class Case:
    """adjfree gets `forward`, and `options` for `solve`. `transpose` is for the reference."""

    forward: Callable
    transpose: Callable
    truth: np.ndarray
    options: dict = field(default_factory=dict)

    def noisy_data(self, share=0.01):
        """b, and the norm of its noise."""
        exact = self.forward(self.truth)
        b, level = with_noise(exact, share, np.random.default_rng(1))
        return b.astype(exact.dtype), level

    def reference(self):
        """A on flat vectors, with the true transpose."""
        image = self.forward(self.truth)
        return LinearOperator(
            (image.size, self.truth.size),
            lambda x: self.forward(x.reshape(self.truth.shape).astype(self.truth.dtype)).ravel(),
            lambda y: self.transpose(y.reshape(image.shape)).ravel(),
            dtype=image.dtype,
        )


def photograph(*shape):
    return transform.resize(data.camera(), shape)


def _transpose_of(build):
    """The product with the transpose of a matrix that is built when first needed."""
    matrix = cache(build)
    return lambda y: matrix().T @ y.ravel()


def _interpolation(points, side, order):
    """The weights of linear B-splines with zeros outside, or of cubic ones with mirrored edges."""
    rows, matrix = np.arange(points[0].size), 0
    for offsets in itertools.product(range(-(order // 2), order // 2 + 2), repeat=2):
        weights, columns = 1.0, 0
        for place, offset in zip(points.reshape(2, -1), offsets, strict=True):
            knot = np.floor(place).astype(int) + offset
            gap = abs(place - knot)
            if order == 1:
                weights = weights * (1 - gap) * ((knot >= 0) & (knot < side))
            else:
                weights = weights * ((2 - gap) ** 3 - 4 * np.maximum(1 - gap, 0) ** 3) / 6
            columns = columns * side + side - 1 - abs(knot % (2 * side - 2) - side + 1)
        matrix += sparse.csr_array((weights, (rows, columns)), shape=(len(rows), side**2))
    return matrix


def _twisted_grid(side):
    """Each pixel turned about the centre: by 0.6 radians there, and by less further out."""
    rows, columns = np.indices((side, side)) - (side - 1) / 2
    points = rows + 1j * columns
    points *= np.exp(1j * (0.2 + 0.4 * np.exp(-((3 * abs(points) / side) ** 2))))
    return np.array([points.real, points.imag]) + (side - 1) / 2


def bilinear_warp(side=256, dtype=np.float64):
    points = _twisted_grid(side)
    return Case(
        partial(ndimage.map_coordinates, coordinates=points, order=1, mode="grid-constant"),
        _transpose_of(lambda: _interpolation(points, side, 1).astype(dtype)),
        photograph(side, side).astype(dtype),
    )


def cubic_warp(side=256):
    points = _twisted_grid(side)
    spread = _transpose_of(lambda: _interpolation(points, side, 3))
    prefilter = ndimage.spline_filter1d(np.eye(side), axis=0, mode="mirror")
    return Case(
        partial(ndimage.map_coordinates, coordinates=points, order=3, mode="mirror"),
        lambda y: prefilter.T @ spread(y).reshape(side, side) @ prefilter,
        photograph(side, side),
    )


def stencil(shape=(256, 256)):
    """An implicit step of diffusion and drift, whose rates vary from point to point."""
    rng = np.random.default_rng(2)
    terms = [
        (rng.uniform(0.5, 1.5, shape), {"weights": weights, "axis": axis, "mode": "constant"})
        for weights in ([-1, 2, -1], [-0.3, 0, 0.3])
        for axis in range(len(shape))
    ]
    return Case(
        lambda x: x + sum(rate * ndimage.correlate1d(x, **how) for rate, how in terms),
        lambda y: y + sum(ndimage.convolve1d(rate * y, **how) for rate, how in terms),
        ndimage.gaussian_filter(rng.standard_normal(shape), 1),
    )


def _reflecting_transpose(y, kernel):
    """Of `ndimage.convolve` with an odd kernel: correlate, and fold the margins back in."""
    wide = signal.correlate(y, kernel)
    for axis, length in enumerate(kernel.shape):
        source = np.pad(np.arange(y.shape[axis]), length // 2, "symmetric")
        fold = sparse.csr_array((np.ones(len(source)), (source, np.arange(len(source)))))
        moved = np.moveaxis(wide, axis, 0)
        folded = (fold @ moved.reshape(len(source), -1)).reshape(-1, *moved.shape[1:])
        wide = np.moveaxis(folded, 0, axis)
    return wide


def mosaic(side=148):
    """A 3×3 blur of each colour, then Bayer's pattern."""
    kernel = np.array([[1, 2, 1], [3, 8, 2], [1, 1, 1]])[..., None] / 20
    kept = np.arange(3) == (np.indices((side, side)) % 2).sum(axis=0)[..., None]
    return Case(
        lambda x: ndimage.convolve(x, kernel)[kept].reshape(side, side),
        lambda y: _reflecting_transpose(y[..., None] * kept, kernel),
        transform.resize(data.astronaut(), (side, side)),
    )


def scattered(d=20_000, entries=10):
    rng = np.random.default_rng(3)
    places = np.repeat(np.arange(d), entries), rng.integers(d, size=d * entries)
    matrix = sparse.csr_array((rng.standard_normal(d * entries), places), shape=(d, d))
    return Case(lambda x: matrix @ x, lambda y: matrix.T @ y, rng.standard_normal(d))


def frames(side=256):
    """Four frames, each shifted by a fraction of a pixel, blurred and halved."""
    shifts = [(0.0, 0.0), (0.3, 1.1), (1.2, 0.4), (0.8, 1.5)]

    def frame(x, shift, axes=(0, 1)):
        moved = ndimage.shift(x, shift, order=1, mode="nearest")
        return ndimage.gaussian_filter(moved, 1.0, axes=axes)

    factors = [
        [sparse.csr_array(frame(np.eye(side), (step, 0), 0)[::2]) for step in shift]
        for shift in shifts
    ]
    return Case(
        lambda x: np.stack([frame(x, shift)[::2, ::2] for shift in shifts]),
        lambda y: sum(a.T @ part @ b for (a, b), part in zip(factors, y, strict=True)),
        photograph(side, side),
    )


def blur(side=512, *, reflect=False, stride=1, width=25):
    """An unsymmetric kernel: by FFT with zeros outside, or directly with reflecting edges."""
    rows, columns = np.indices((width, width)) / width - 0.45
    kernel = np.exp(-40 * (rows - 2 * columns**2) ** 2 - 15 * columns**2)
    kernel *= np.random.default_rng(4).uniform(0.5, 1.5, kernel.shape)
    kernel /= kernel.sum()
    convolve = ndimage.convolve if reflect else partial(signal.fftconvolve, mode="same")
    correlate = _reflecting_transpose if reflect else partial(signal.correlate, mode="same")

    def transpose(y):
        spread = np.zeros((side, side))
        spread[::stride, ::stride] = y
        return correlate(spread, kernel)

    return Case(
        lambda x: convolve(x, kernel)[::stride, ::stride], transpose, photograph(side, side)
    )


def transposed_blur(side=256):
    plain = blur(side, width=41)
    return Case(lambda x: plain.forward(x).T, lambda y: plain.transpose(y.T), plain.truth)


def recursive_filter(length=1_000_000, stride=1):
    run = partial(signal.lfilter, *signal.butter(4, 0.1))

    def transpose(y):
        spread = np.zeros(length)
        spread[::stride] = y
        return run(spread[::-1])[::-1]

    truth = signal.lfilter([1], [1, -0.95], np.random.default_rng(5).standard_normal(length))
    return Case(lambda x: run(x)[::stride], transpose, truth)


def cubic_resize(side=256):
    small = side * 25 // 64
    resize = partial(transform.resize, order=3, anti_aliasing=True, clip=False)
    factor = resize(np.eye(side), (small, side))
    return Case(
        lambda x: resize(x, (small, small)), lambda y: factor.T @ y @ factor, photograph(side, side)
    )


def masked_fft(side=256):
    """The low frequencies, and a random quarter of the rest."""
    radius = np.hypot(*np.meshgrid(*[fft.fftfreq(side)] * 2))
    kept = (radius < 0.08) | (np.random.default_rng(6).random(radius.shape) < 0.25)

    def transpose(y):
        spectrum = np.zeros((side, side), complex)
        spectrum[kept] = y
        return fft.ifft2(spectrum, norm="ortho")

    truth = photograph(side, side).astype(complex)
    return Case(lambda x: fft.fft2(x, norm="ortho")[kept], transpose, truth)


def radon(side=64, angles=45):
    theta = np.linspace(0, 180, angles, endpoint=False)

    def matrix():
        """`radon` pads the image to its diagonal, turns it bilinearly and sums the columns."""
        wide = math.ceil(math.sqrt(2) * side)
        rows, columns = np.indices((wide, wide)) - wide // 2
        add = sparse.hstack([sparse.eye_array(wide)] * wide, format="csr")
        views = []
        for angle in np.radians(theta):
            points = (rows + 1j * columns) * np.exp(1j * angle)
            views.append(
                add @ _interpolation(np.array([points.real, points.imag]) + side // 2, side, 1)
            )
        return sparse.vstack(views, format="csr")

    spread = _transpose_of(matrix)
    return Case(
        partial(transform.radon, theta=theta, circle=False, preserve_range=True),
        lambda y: spread(y.T),
        transform.resize(data.shepp_logan_phantom(), (side, side)),
    )
