"""The test for locality: one evaluation for each axis.

The sample is cut into bands along the axis, and each band is multiplied by a factor of its own.
A row whose window lies within one band is multiplied by that factor. The others lie across a cut,
and their share is (width − 1) · cuts / length.
"""

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, real_type
from adjfree.structures.thinning import survey_rows

# Powers of two add no rounding. The ends are alike, so that an edge that wraps is no cut.
_FACTORS, _FEW_FACTORS = (1, -1, 2, -2, 1), (1, -1, 1)
_SHORT = 32  # points; on a shorter axis, five bands would be as narrow as a stencil
_CROWDED = 0.6  # if a larger share of the rows lies across a cut, the width is beyond measure
_CORE = 0.02  # the part of a row that may lie outside its core
_BAND_ROUNDINGS = 8  # two evaluations are compared, and one has been doubled


def mean_widths(box: BlackBox) -> tuple[list[float], list[float]]:
    """For each axis, the mean width of the rows' windows, and that of their cores."""
    vector, image = box.sample
    rows, sizes = survey_rows(box), np.abs(image)
    rounding = _BAND_ROUNDINGS * rows.rounding(sizes)
    whole, core = [1.0] * len(box.x_shape), [1.0] * len(box.x_shape)
    axes = [axis for axis, length in enumerate(box.x_shape) if length > 1]
    bands = [_bands(box, box.x_shape[axis]) for axis in axes]
    banded = (
        vector.reshape(box.x_shape) * along(factors, axis, box.x_shape)
        for axis, factors in zip(axes, bands, strict=True)
    )
    for axis, factors, changed in zip(axes, bands, box.images(banded), strict=True):
        gaps = np.full_like(sizes, np.inf)
        for factor in np.unique(factors):
            np.minimum(gaps, np.abs(changed - factor * image), out=gaps)
        length, cuts = len(factors), np.count_nonzero(np.diff(factors))
        for widths, limit in ((whole, rounding), (core, np.maximum(rounding, _CORE * sizes))):
            share = np.count_nonzero(gaps > limit) / max(rows.live, 1)
            widths[axis] = length if share > _CROWDED else 1 + share * length / cuts
    return whole, core


def along(values: Array, axis: int, shape: tuple[int, ...]) -> Array:
    return values.reshape(-1, *[1] * (len(shape) - axis - 1))


def _bands(box: BlackBox, length: int) -> Array:
    """The cuts are evenly spaced but for a jitter, which keeps them out of step with a stride."""
    factors = np.array(_FACTORS if length >= _SHORT else _FEW_FACTORS, real_type(box.dtype))
    count = len(factors) - 1
    cuts = (np.arange(count) + box.rng.uniform(0.4, 0.6, count)) * length / count
    return factors[np.searchsorted(cuts, np.arange(length) + 0.5 if length > 2 else [0, 1])]
