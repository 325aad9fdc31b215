"""The random vectors and their images to which a blend is fitted."""

import math

import numpy as np
import scipy

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.structures.product_convolution.blend import Blend
from adjfree.structures.product_convolution.polynomials import highest_degree

_SPARE = 4  # probes beyond two for each gain of an output; they keep its regression well posed
_EQUATIONS = 2  # for each unknown
_SMOOTH_EQUATIONS = 8  # for each polynomial, so that conjugate gradients need few iterations
# The arrays that a fit holds at its peak, as measured: spectra of x, whatever the blend and for
# each term; images for each term and for each probe; copies of the unknowns of a step.
_SPECTRA, _SPECTRA_PER_TERM, _IMAGES_PER_TERM, _IMAGES_PER_PROBE, _COPIES = 14, 8, 6, 3, 8
_BASES = 5  # copies of the polynomials, while they are made orthonormal


class Probes:
    """Vectors of random signs, and their images divided by `scale`, in the shapes of `box`.

    The shared sample is kept out of every fit, so that it can judge them.

    Attributes
    ----------
    most
        The number of probes that may be drawn for now.
    """

    def __init__(self, box: BlackBox, most: int) -> None:
        self.box, self.most = box, most
        self.scale = norm(box.sample[1]) / math.sqrt(box.m)
        self.vectors: list[Array] = []
        self.images: list[Array] = []

    def __len__(self) -> int:
        return len(self.vectors)

    def can_provide_for(self, blend: Blend, beside: int = 0) -> bool:
        """Whether there are evaluations and memory for a fit, `beside` these further bytes."""
        return self._most_for(blend, beside) >= max(probes_needed(blend), len(self))

    def provide_for(self, blend: Blend, wanted: int = 0) -> bool:
        """Draw what a fit of `blend` needs, and up to `wanted`; False if that cannot be had."""
        if not self.can_provide_for(blend):
            return False
        box, wanted = self.box, max(wanted, _probes_for_smooth_gain(blend))
        # What is only wanted leaves half of the budget, for the solve.
        wanted = int(min(wanted, self._most_for(blend), len(self) + box.left / 2))
        count = max(wanted, probes_needed(blend)) - len(self)
        signs = [2 * box.rng.integers(2, size=box.x_shape, dtype=np.int8) - 1 for _ in range(count)]
        self.images += map(self._scaled, box.images(signs))
        self.vectors += signs
        return True

    def error(self, blend: Blend) -> float:
        """The relative error on the sample."""
        vector, image = self.box.sample
        gap = self._scaled(image) - blend.apply(vector.reshape(self.box.x_shape))
        error = norm(gap) / math.sqrt(self.box.m)
        return error if math.isfinite(error) else math.inf

    def _most_for(self, blend: Blend, beside: int = 0) -> int:
        fixed, each = peak_bytes(blend)
        room = (self.box.memory - beside - fixed) // each
        return int(min(self.most, len(self) + self.box.left, room))

    def _scaled(self, image: Array) -> Array:
        return divided(image, self.scale).reshape(self.box.b_shape)


def probes_needed(blend: Blend) -> int:
    spare = max(_SPARE, math.ceil(_EQUATIONS * _unknowns(blend) / blend.after[0].size))
    return _EQUATIONS * blend.terms + spare


def peak_bytes(blend: Blend) -> tuple[int, int]:
    """What fitting takes: a fixed part, and one for each probe."""
    item, spectra = blend.kernels.itemsize, blend.filter.spectra_bytes
    image, per_term = item * blend.after[0].size, _SPECTRA_PER_TERM * spectra
    sizes = blend.before.shape
    basis = sum(sizes) * min(blend.degree, highest_degree(sizes))
    fixed = _SPECTRA * spectra + blend.terms * (per_term + _IMAGES_PER_TERM * image)
    fixed += item * (_COPIES * _unknowns(blend) + _BASES * basis)
    return fixed, blend.before.size + spectra + (blend.terms + _IMAGES_PER_PROBE) * image


def _unknowns(blend: Blend) -> int:
    """Beside the gains after the kernels."""
    return blend.kernels.size + blend.is_rough * blend.before.size


def _probes_for_smooth_gain(blend: Blend) -> int:
    """A blur leaves one independent number in each area over which its outputs are correlated."""
    if blend.is_rough or not blend.degree:
        return 0
    power = np.abs(scipy.fft.fftn(blend.kernels[0])).astype(float) ** 2
    independent = blend.before.size * float(power.mean() ** 2 / np.mean(power**2))
    polynomials = math.prod(min(blend.degree + 1, size) for size in blend.before.shape)
    return math.ceil(_SMOOTH_EQUATIONS * polynomials / min(independent, blend.after[0].size))
