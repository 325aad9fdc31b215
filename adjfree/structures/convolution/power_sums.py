"""The column norms of a convolution: the adjoint of the squared kernel, applied to ones."""

import numpy as np

from adjfree.linalg.arrays import Array
from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.integrals import Integrated

_ROUNDING = 1e-13  # of the kernel's own sum; hundreds of times what the FFT adds to each


def folds_at_edges(model: Filter) -> bool:
    """Whether a row can meet an entry of x twice, beyond an edge."""
    return any(
        axis.edge != "constant" and taps > (axis.size if axis.edge == "wrap" else 1)
        for axis, taps in zip(model.layout.axes, model.kernel.shape[2:], strict=True)
    )


def column_norms(model: Filter) -> Array | None:
    if folds_at_edges(model):
        return None
    norms = _power_sums(model, 2)
    # Squares lose a faint column to rounding; the sum of its sizes, a little more, does not.
    return norms if norms.all() else np.where(norms, norms, _power_sums(model, 1))


def _power_sums(model: Filter, power: int) -> Array:
    """(Σ |entry|^power)^(1/power) of each column; zero where that is lost in rounding."""
    layout, powers = model.layout, np.abs(model.kernel).astype(float, copy=False)
    # Each input channel may have units of its own.
    others = 0, *range(2, powers.ndim)
    scales = powers.max(axis=others, keepdims=True)
    np.divide(powers, scales, out=powers, where=scales > 0)
    powers **= power
    sums = layout.channels_last(Integrated(Filter(layout, powers)).rmatvec(np.ones(model.shape[0])))
    sums[sums <= _ROUNDING * powers.sum(axis=others)] = 0
    sums **= 1 / power
    sums *= scales.ravel()
    return layout.flat_x(np.moveaxis(sums, -1, 0))
