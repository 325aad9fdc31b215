"""The median and the range of several runs' curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adjfree.linalg.arrays import Array

_POINTS = 600  # about one for each pixel across a panel


@dataclass(frozen=True, eq=False)
class Band:
    cost: Array
    low: Array
    median: Array
    high: Array


def band(curves: Sequence[tuple[Array, Array]]) -> Band | None:
    """Over curves (cost, value), or None if none has a value.

    A curve is a straight line on a logarithmic axis between its points. After its end it keeps
    its last value, because that is the answer the run gave; else the band would jump.
    """
    known = [
        (cost[usable], value[usable])
        for cost, value in curves
        if (usable := np.isfinite(value)).any()
    ]
    if not known:
        return None
    grid = np.unique(np.concatenate([cost for cost, _ in known]))
    if len(grid) > _POINTS:
        grid = grid[np.linspace(0, len(grid) - 1, _POINTS).round().astype(int)]
    tiny = np.finfo(float).tiny
    logs = [np.interp(grid, cost, np.log(np.maximum(value, tiny))) for cost, value in known]
    low, median, high = np.quantile(np.exp(logs), [0, 0.5, 1], axis=0)
    return Band(grid, low, median, high)
