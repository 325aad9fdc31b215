"""The gains after the kernels, by a regression of each output on the filtered probes.

They are thereby a function of the kernels and of the gain before them (variable projection).
"""

import math
from dataclasses import replace

import numpy as np

from adjfree.linalg.arrays import Array, divided, epsilon, norm
from adjfree.structures.product_convolution.blend import Blend, in_single
from adjfree.structures.product_convolution.probes import Probes

_ROUNDINGS = 4  # of the typical filtered value; a regressor below that says nothing


class Regression:
    """`blend` with the best `after`, and what a step from it needs, which is in single precision.

    Attributes
    ----------
    spectra
        For each probe x, those of before · x.
    residuals
        For each probe, its image less that of the blend, divided by `misfit`, the norm of them all.
    """

    def __init__(self, blend: Blend, probes: Probes) -> None:
        convolution, dtype = blend.filter_of(blend.kernels), blend.kernels.dtype
        self.probes, self.spectra = probes, []
        self._basis = np.empty((len(blend.after), len(probes), *blend.after.shape[1:]), dtype)
        for at, vector in enumerate(probes.vectors):
            probes.box.pause()
            spectra = convolution.from_x(blend.before * vector)
            self.spectra.append(in_single(spectra))
            filtered = convolution.to_image(convolution.mix(spectra))
            self._basis[:, at] = filtered.reshape(blend.after.shape)
        triangle = self._orthonormalise()
        self.residuals = np.array(probes.images, dtype)
        after = self.project(self.residuals)
        after += self.project(self.residuals)  # what rounding left would mislead the last steps
        for p in reversed(range(len(after))):
            after[p] /= triangle[p][p]
            for earlier in range(p):
                after[earlier] -= triangle[p][earlier] * after[p]
        self.blend = replace(blend, after=after)
        self.misfit = norm(self.residuals)
        self.residuals = in_single(divided(self.residuals, self.misfit or 1.0))
        self._basis = in_single(self._basis)

    def project(self, images: Array) -> Array:
        """Take from the images, in place, all that gains can explain; return its coefficients."""
        return np.array([_remove(unit, images) for unit in self._basis])

    def _orthonormalise(self) -> list[list[Array]]:
        """Gram-Schmidt for all outputs at once; it returns the triangular factors by columns."""
        floor = _ROUNDINGS * epsilon(self._basis.dtype) * norm(self._basis[0])
        floor /= math.sqrt(self._basis[0, 0].size)
        columns = []
        for p, regressor in enumerate(self._basis):
            column = [_remove(unit, regressor) for unit in self._basis[:p]]
            lengths = np.sqrt(_dot(regressor, regressor).real)
            lengths[~(lengths > floor)] = np.inf
            regressor /= lengths
            columns.append([*column, lengths])
        return columns


def _dot(first: Array, second: Array) -> Array:
    """For each output, the inner product over the probes."""
    return np.asarray(sum(a.conj() * b for a, b in zip(first, second, strict=True)))


def _remove(unit: Array, images: Array) -> Array:
    coefficients = _dot(unit, images)
    for part, image in zip(unit, images, strict=True):
        image -= coefficients * part
    return coefficients
