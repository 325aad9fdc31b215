"""The test for locality: one evaluation for each axis.

The sample is cut into bands along the axis, and each band is multiplied by a factor of its own.
A row whose window lies within one band is multiplied by that factor. The others lie across a cut,
and their share is (width − 1) · cuts / length.
"""

from collections.abc import Iterator

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, lying_along, real_type
from adjfree.structures.thinning import survey_rows

# Powers of two add no rounding. The ends are alike, so that an edge that wraps is no cut.
_FACTORS, _FEW_FACTORS = (1, -1, 2, -2, 1), (1, -1, 1)
_SHORT = 32  # points; on a shorter axis, five bands would be as narrow as a stencil
_SATURATED = 0.6  # if a larger share of the rows lies across a cut, the width is beyond measure
_WIDE = 16  # points; such windows are dear enough to confirm the width with cuts in other places
_FEW_FULL_ROWS = 0.01  # with a larger share of them, a model of the other rows is of little use
CORE = 0.02  # of a row may lie outside its core, whose model is then still a good guide
_BAND_ROUNDINGS = 8  # two evaluations are compared, and one has been doubled


def mean_widths(box: BlackBox) -> tuple[list[float], list[float]]:
    """For each axis, the mean width of the rows' windows, and that of their cores."""
    whole, core = [1.0] * len(box.x_shape), [1.0] * len(box.x_shape)
    bands = {axis: _bands(box, size) for axis, size in enumerate(box.x_shape) if size > 1}
    nonzero = max(survey_rows(box).nonzero, 1)
    for (axis, factors), across in zip(bands.items(), _across_cuts(box, bands), strict=True):
        length, cuts = len(factors), np.count_nonzero(np.diff(factors))
        shares = np.count_nonzero(across, axis=1) / nonzero
        if shares[1] <= _SATURATED and shares[1] * length / cuts > _WIDE:
            (again,) = _across_cuts(box, {axis: np.roll(factors, length // (2 * cuts))})
            always = np.count_nonzero(across[1] & again[1]) / nonzero
            if always > shares[1] / 2:  # not wide windows, but full rows among narrow ones
                shares = shares - always if always < _FEW_FULL_ROWS else np.ones(2)
        whole[axis], core[axis] = np.where(shares > _SATURATED, length, 1 + shares * length / cuts)
    return whole, core


def _across_cuts(box: BlackBox, bands: dict[int, Array]) -> Iterator[Array]:
    """For each axis, which rows lie across a cut: with any part, and with their core."""
    vector, image = box.sample
    sizes = np.abs(image)
    rounding = _BAND_ROUNDINGS * survey_rows(box).rounding(sizes)
    banded = (
        vector.reshape(box.x_shape) * lying_along(axis, factors, len(box.x_shape))
        for axis, factors in bands.items()
    )
    for factors, changed in zip(bands.values(), box.images(banded), strict=True):
        gaps = np.full_like(sizes, np.inf)
        for factor in np.unique(factors):
            np.minimum(gaps, np.abs(changed - factor * image), out=gaps)
        yield np.array([gaps > rounding, gaps > np.maximum(rounding, CORE * sizes)])


def _bands(box: BlackBox, length: int) -> Array:
    """The cuts are evenly spaced but for a jitter, which keeps them out of step with a stride."""
    factors = np.array(_FACTORS if length >= _SHORT else _FEW_FACTORS, real_type(box.dtype))
    count = len(factors) - 1
    cuts = (np.arange(count) + box.rng.uniform(0.4, 0.6, count)) * length / count
    return factors[np.searchsorted(cuts, np.arange(length) + 0.5 if length > 2 else [0, 1])]
