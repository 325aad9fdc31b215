"""Ways to enlarge a blend whose error is known. Each gives None where it does not apply."""

from dataclasses import replace

import numpy as np

from adjfree.linalg.arrays import Array, lying_along, row_norms
from adjfree.structures.convolution.grid import StridedAxis
from adjfree.structures.product_convolution.blend import Blend, energy_along
from adjfree.structures.product_convolution.output_gains import Regression
from adjfree.structures.product_convolution.polynomials import Polynomials, highest_degree
from adjfree.structures.product_convolution.probes import Probes

FIRST_DEGREE = 12  # enough for any vignetting, and for a few ripples across the image
_MARGIN = 2  # a window grows by this fraction of its side, at each end
_TELLING = 0.3  # of the error; taps that are expected to be fainter are not worth a wider window
_POLYNOMIALS = 25  # about this many weights tell new kernels from each other
_SIGNIFICANT = 0.2  # of the strongest new term; weaker ones are lost in its cross-talk
_MOST_NEW_TERMS = 4
_SVD_COPIES = 4  # of its matrix


def widen(blend: Blend, error: float, probes: Probes) -> Blend | None:
    """A window that is wider at each end at which the kernels have not died away."""
    strengths = row_norms(blend.after.reshape(blend.terms, -1))
    kernels = blend.kernels * lying_along(0, strengths, blend.kernels.ndim)
    axes, margins, inner, in_rims = [], [(0, 0)], blend.kernels.copy(), 0.0
    for at, (axis, taps) in enumerate(zip(blend.axes, blend.taps, strict=True), start=1):
        shares, margin, ends = energy_along(kernels, at), taps // _MARGIN + axis.stride, [0, 0]
        for end, rim in enumerate([slice(axis.stride), slice(-axis.stride, None)]):
            room = _room(axis, taps)[end]
            if room and margin * shares[rim].mean() > (_TELLING * error) ** 2:
                ends[end], in_rims = min(room, margin), in_rims + shares[rim].sum()
                np.moveaxis(inner, at, 0)[rim] = 0
        axes.append(replace(axis, start=axis.start - ends[0]))
        margins.append((ends[0], ends[1]))
    if not in_rims:
        return None
    # The rims of weak terms may fit only chance. Such taps are not missed when they are left out.
    if (
        blend.terms > 1
        and probes.error(replace(blend, kernels=inner)) ** 2 < error**2 + in_rims / 4
    ):
        return None
    return replace(blend, axes=tuple(axes), kernels=np.pad(blend.kernels, margins))


def raise_degree(blend: Blend, error: float, probes: Probes) -> Blend | None:
    degree = min(max(2 * blend.degree, FIRST_DEGREE), highest_degree(blend.before.shape))
    return None if blend.is_rough or degree <= blend.degree else replace(blend, degree=degree)


def roughen(blend: Blend, error: float, probes: Probes) -> Blend | None:
    return None if blend.is_rough else replace(blend, degree=FIRST_DEGREE, is_rough=True)


def add_terms(blend: Blend, error: float, probes: Probes) -> Blend | None:
    """Correlate the probes with their residuals, weighted by each of some polynomials in turn.

    That gives a kernel for each polynomial, whose leading singular vectors are the new terms.
    """
    if not probes.can_provide_for(blend, _SVD_COPIES * _POLYNOMIALS * blend.kernels[0].nbytes):
        return None
    fit, one = Regression(blend, probes), blend.filter_of(blend.kernels[:1])
    main = fit.blend.after[0]
    smooth = Polynomials(main.shape, round(_POLYNOMIALS ** (1 / main.ndim)) - 1)
    kernels = []
    for unit in np.eye(np.prod(smooth.shape), dtype=main.dtype):
        probes.box.pause()
        weight = (smooth.values(unit.reshape(smooth.shape)) * main).conj()
        weighted = (one.from_image(weight * residual) for residual in fit.residuals)
        kernels.append(one.correlate(zip(fit.spectra, weighted, strict=True)).ravel())
    _, values, vectors = np.linalg.svd(np.array(kernels), full_matrices=False)
    count = min(int(np.sum(values > _SIGNIFICANT * values[0])), _MOST_NEW_TERMS)
    larger = (_with_terms(blend, vectors[:new]) for new in range(count, 0, -1))
    return next(filter(probes.can_provide_for, larger), None)


def _with_terms(blend: Blend, kernels: Array) -> Blend:
    return replace(
        blend,
        kernels=np.concatenate([blend.kernels, kernels.reshape(-1, *blend.taps)]),
        after=np.pad(blend.after, [(0, len(kernels))] + [(0, 0)] * len(blend.axes)),
    )


def _room(axis: StridedAxis, taps: int) -> tuple[int, int]:
    """The offsets before and after a window at which some sample sees a further part of x."""
    if axis.edge == "wrap":
        spare = max(axis.size - taps, 0)
        return spare // 2, spare - spare // 2
    last_start = axis.start + axis.stride * (axis.samples - 1)
    return max(last_start, 0), max(axis.size - axis.start - taps, 0)
