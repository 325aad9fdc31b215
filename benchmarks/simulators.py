"""Nonlinear maps with many unknowns, as plain functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from skimage import transform

import adjfree
from adjfree.problems.conductivity import Conductivity
from adjfree.problems.synthetic import with_noise
from benchmarks.black_boxes import bilinear_warp, photograph


@dataclass(frozen=True, eq=False)
class Simulation:
    """`pattern` makes the Jacobian's, which serves only to count what SciPy would pay with it."""

    f: Callable
    b: np.ndarray
    x0: np.ndarray
    truth: np.ndarray | None = None
    noise_level: float | None = None
    pattern: Callable | None = None


def _observed(f, truth, x0, pattern=None):
    b, level = with_noise(f(truth), 0.01, np.random.default_rng(1))
    return Simulation(f, b, x0, truth, level, pattern)


def warp(side):
    """A 5×5 blur of a twisted photograph."""
    twist = bilinear_warp(side).forward
    return lambda image: ndimage.gaussian_filter(twist(image), 1.0, radius=2)


def swirl(side):
    """The blur and the swirl of the README."""

    def distort(image):
        blurred = ndimage.uniform_filter1d(image, 9)
        return transform.swirl(blurred, strength=4, radius=200 * side / 256, clip=False)

    return distort


def _camera(side, optics, response):
    """A photograph behind the `optics`, as the detector's `response` records it."""
    distort, truth = optics(side), photograph(side, side)

    def pattern():
        return adjfree.learn(distort, (side, side), rng=0).matrix

    return _observed(lambda x: response(distort(x)), truth, np.zeros_like(truth), pattern)


def offset_camera(side=256, optics=warp):
    dark = 0.1 + 0.05 * np.random.default_rng(0).random((side, side))
    return _camera(side, optics, lambda light: light + dark)


def saturating_camera(side=256, optics=warp):
    return _camera(side, optics, lambda light: np.tanh(1.5 * light))


def poisson_boltzmann(side=256):
    """The residual of −Δu + 100 sinh u = s on the unit square, for u = 0 around it."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    rows, columns = (np.indices((side, side)) + 1) / (side + 1)
    truth = 3 * np.sin(np.pi * rows) * np.sin(2 * np.pi * columns) * (1 + rows * columns)

    def f(u):
        return 100 * np.sinh(u) - (side + 1) ** 2 * ndimage.laplace(u, mode="constant")

    return Simulation(f, f(truth), 0 * truth, truth, pattern=lambda: sparse.kronsum(line, line))


def broyden_tridiagonal(d=100_000):
    """Problem 30 of Moré, Garbow and Hillstrom, ACM Trans. Math. Software 7, 1981."""

    def f(x):
        padded = np.pad(x, 1)
        return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1

    def pattern():
        return sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(d, d))

    return Simulation(f, np.zeros(d), -np.ones(d), pattern=pattern)


def network(stations=5000):
    """The distances from each station to its eight nearest, and the positions of one in fifty."""
    rng = np.random.default_rng(0)
    truth = rng.random((stations, 2)) * np.sqrt(stations)
    here = np.repeat(np.arange(stations), 8)
    there = KDTree(truth).query(truth, 9)[1][:, 1:].ravel()
    pairs = np.unique(np.sort([here, there], axis=0), axis=1)

    def f(x):
        return np.concatenate([np.hypot(*(x[pairs[0]] - x[pairs[1]]).T), x[::50].ravel()])

    def pattern():
        ends = sparse.eye_array(stations, format="csr")
        return sparse.kron(ends[pairs[0]] + ends[pairs[1]], np.ones((1, 2)))

    x0 = truth + rng.normal(0, 0.05, truth.shape)
    return Simulation(f, f(truth), x0, truth, pattern=pattern)


def conductivity(side=64):
    given = Conductivity(side, wells=300).build()
    return Simulation(given.operator, given.b, given.x0, given.truth, given.noise_level)
