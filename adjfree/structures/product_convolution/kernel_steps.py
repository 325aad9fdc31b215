"""Gauss-Newton steps for the kernels and the gain before them, by conjugate gradients.

The unknowns are scaled so that, for random probes, the Hessian is near a multiple of the identity.
A smooth factor on x needs more than a diagonal scale, because its inverse on the image nearly
undoes it. What is left is the factor's slope across a kernel, so its Hessian is a Laplacian.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from adjfree.linalg.arrays import Array, norm, real_type
from adjfree.structures.product_convolution.blend import Blend, energy_along
from adjfree.structures.product_convolution.output_gains import Regression
from adjfree.structures.product_convolution.polynomials import Polynomials

_FAINT = 1e-2  # of the largest weight; unknowns that the probes hardly see are scaled no further
_LARGEST_EXPONENT = 2.0  # of the smooth factor, beyond which the linearisation says nothing


class KernelStep:
    """The step from a regression, to a residual of the normal equations of 1 / iterations².

    The unknowns come in up to three blocks: the change of the kernels, the logarithm of a smooth
    factor on the gain before them, and the change of each entry of that gain. So rough a step
    needs only single precision, which takes half the time. `products` counts the filtered images.
    """

    def __init__(self, fit: Regression, iterations: int, error: float) -> None:
        self._start = fit.blend
        self._blend = blend = fit.blend.astype(fit.residuals.dtype)
        self.products = 0
        self._scales = [np.array([inverse_roots(each, error) for each in blend.tap_weights()])]
        if blend.degree:
            self._smooth = Polynomials(blend.before.shape, blend.degree)
            weights = blend.column_weights()
            self._scales.append(_inverse_slopes(blend, self._smooth, weights))
            if blend.is_rough:
                self._scales.append(inverse_roots(weights, error))

        def normal(unknowns: Array) -> Array:
            return self._pull(fit, self._push(fit, unknowns))

        gradient = self._pull(fit, fit.residuals)
        hessian = LinearOperator((len(gradient),) * 2, normal, dtype=gradient.dtype)
        size = norm(gradient) or 1.0
        unit, _ = cg(hessian, gradient / size, rtol=iterations**-2, maxiter=iterations)
        self._solution = fit.misfit * size * np.nan_to_num(unit).astype(self._start.kernels.dtype)

    def taken(self, length: float) -> Blend:
        blend = self._start
        kernels, exponent, added = self._changes(length * self._solution)
        excess = exponent.real - exponent.real.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        before = (blend.before + added) * np.exp(exponent - excess)
        return replace(blend, kernels=blend.kernels + kernels, before=before)

    def _changes(self, unknowns: Array) -> tuple[Array, Array, Array]:
        pieces = np.split(unknowns, np.cumsum([each.size for each in self._scales])[:-1])
        blocks = [a.reshape(b.shape) * b for a, b in zip(pieces, self._scales, strict=True)]
        nothing = np.zeros((), unknowns.dtype)
        exponent = self._smooth.values(blocks[1]) if self._blend.degree else nothing
        return blocks[0], exponent, blocks[2] if self._blend.is_rough else nothing

    def _push(self, fit: Regression, unknowns: Array) -> Array:
        """The Jacobian's product: the change of the images, less what `after` can make up for."""
        blend, convolution = self._blend, self._blend.filter
        kernels, exponent, added = self._changes(unknowns)
        changed, gain = blend.filter_of(kernels), added + blend.before * exponent
        images = np.empty_like(fit.residuals)
        for at, (spectra, vector) in enumerate(zip(fit.spectra, fit.probes.vectors, strict=True)):
            fit.probes.box.pause()
            mixed = changed.mix(spectra)
            if blend.degree:
                mixed += convolution.mix(convolution.from_x(gain * vector), overwrite=True)
            images[at] = blend.summed(mixed)
        fit.project(images)
        return images

    def _pull(self, fit: Regression, images: Array) -> Array:
        """The adjoint of `_push`, for images that have been projected."""
        blend, convolution = self._blend, self._blend.filter
        gain = np.zeros_like(blend.before)
        self.products += len(images) * (blend.terms + 1)

        def pairs() -> Iterator[tuple[Array, Array]]:
            for spectra, vector, image in zip(fit.spectra, fit.probes.vectors, images, strict=True):
                fit.probes.box.pause()
                back = convolution.from_image(blend.after.conj() * image)
                if blend.degree:
                    pulled = convolution.to_x(convolution.unmix(back)).reshape(gain.shape)
                    np.add(gain, np.multiply(pulled, vector, out=pulled), out=gain)
                yield spectra, back

        blocks = [convolution.correlate(pairs())[:, 0]]
        if blend.degree:
            blocks += self._smooth.coefficients(blend.before.conj() * gain), gain
        return np.concatenate([(a * b).ravel() for a, b in zip(blocks, self._scales, strict=False)])


def inverse_roots(weights: Array, error: float) -> Array:
    """Weakly seen unknowns would pick up the error, so they move less while that is large."""
    floor = max(error, _FAINT) * float(weights.max())
    return np.asarray(1 / np.sqrt(weights + (floor or math.inf)))


def _inverse_slopes(blend: Blend, smooth: Polynomials, weights: Array) -> Array:
    """For each polynomial as a factor on x, the inverse norm of what `after` cannot undo."""
    columns = (weights * np.abs(blend.before) ** 2).astype(float)
    typical = np.sum(columns**2) / columns.sum()
    slopes = []
    for at, roughness in enumerate(smooth.roughness):
        shares = energy_along(blend.kernels[0], at)
        offsets = np.arange(len(shares))
        variance = shares @ (offsets - shares @ offsets) ** 2
        slopes.append(max(variance, _FAINT) * roughness)
    squares = reduce(np.add.outer, slopes)
    squares.flat[0] = 1  # the constant, which `after` undoes altogether
    return np.asarray(np.sqrt((1 + 1 / squares) / typical), real_type(blend.kernels.dtype))
