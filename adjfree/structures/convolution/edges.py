"""Which edges a convolution has. Each guess is tried on a stored image, for no evaluation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.grid import EDGES

Scored = tuple[float, Filter]


def best_edges(interior: Filter, judge: Callable[[Filter], Scored], tolerance: float) -> Scored:
    """The filter of least error: first with the same edge on all axes, then axis by axis."""
    ndim = len(interior.layout.axes)
    errors: dict[tuple[str, ...], float] = {}
    best, least, chosen = interior, np.inf, (EDGES[0],) * ndim
    for changed in range(ndim), *([at] for at in range(ndim)):
        for edge in EDGES:
            edges = tuple(edge if at in changed else old for at, old in enumerate(chosen))
            if edges not in errors and least > tolerance:
                errors[edges], candidate = judge(with_edges(interior, edges))
                if errors[edges] < least:
                    best, least, chosen = candidate, errors[edges], edges
    return least, best


def with_edges(interior: Filter, edges: tuple[str, ...]) -> Filter:
    kernel, axes = interior.kernel, []
    for at, (axis, edge) in enumerate(zip(interior.layout.axes, edges, strict=True), start=2):
        axes.append(replace(axis, edge=edge))
        if edge == "wrap" and axis.size < kernel.shape[at] <= 2 * axis.size:
            # Taps a period apart are one tap, of which a mask may have hidden either reading.
            period, again = np.split(np.moveaxis(kernel, at, 0).copy(), [axis.size])
            np.copyto(period[: len(again)], again, where=again != 0)
            kernel = np.moveaxis(period, 0, at)
    return Filter(replace(interior.layout, axes=tuple(axes)), kernel)
