"""A convolution of which b lists some samples, such as `blur(x)[mask]`.

A wave e^(iωj) comes out as K(ω) e^(iωp) in the row that samples the place p. That locates the rows
that no edge disturbs, which suffice to read the kernel. The others are then found by their values.
"""

import math
from dataclasses import replace

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, divided, lying_along, norm
from adjfree.structures.convolution.equal_entries import equal_pairs
from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.grid import (
    INTERIOR,
    MOST_CHANNELS,
    FilterLayout,
    StridedAxis,
    long_axes,
)

_REFERENCES = 8  # rows that are tried as the reference, for one of them to be in the interior
_WITNESSES = 256  # rows that choose among them
_ON_GRID = 0.02  # of the step between places; rows at arbitrary places then seldom pass


def may_be_list(box: BlackBox) -> bool:
    """Whether b has one long axis, and is too short or too flat to be the whole grid."""
    x_axes, rows = long_axes(box.x_shape), max(box.b_shape)
    has_one_axis = len(long_axes(box.b_shape)) == 1 and box.m <= MOST_CHANNELS * rows
    return has_one_axis and bool(x_axes) and (len(x_axes) > 1 or rows < max(box.x_shape))


def locate(box: BlackBox) -> FilterLayout | None:
    """The interior rows on a grid of x's size, for three evaluations an axis."""
    x_axes = long_axes(box.x_shape)
    vector, image = box.sample
    mixture = box.rng.uniform(1, 2, [1 if a in x_axes else n for a, n in enumerate(box.x_shape)])
    mixture = np.broadcast_to(mixture, box.x_shape)
    places, located = np.zeros(max(box.b_shape), int), np.ones(max(box.b_shape), bool)
    for at in x_axes:
        size = box.x_shape[at]
        wave = lying_along(at, _roots(np.arange(size), size), len(box.x_shape))
        cosine, sine = box.images([mixture * wave.real, mixture * wave.imag])
        steps, on_grid = _steps(_by_rows(box, cosine + 1j * sine).sum(axis=0), size)
        if np.mean(located := located & on_grid) < INTERIOR:
            return None
        # The steps count from an unknown place, which a wave of random signs gives away.
        (weighted,) = box.images([vector.reshape(box.x_shape) * wave.real])
        seen = _by_rows(box, (divided(image, norm(image)).conj() * weighted).real).sum(axis=0)
        origin = np.angle(np.vdot(_roots(steps, size), seen * located)) * size / (2 * math.pi)
        places = places * size + (steps + round(origin)) % size
    axes = tuple(StridedAxis(box.x_shape[at], box.x_shape[at]) for at in x_axes)
    layout = FilterLayout(box.x_shape, x_axes, axes, box.m // len(places))
    return _with_places(box, layout, np.where(located, places, -1))


def complete(box: BlackBox, interior: Filter, pairs: list[tuple[Array, Array]]) -> Filter:
    """The filter on a grid that takes in the edges, with each row where its values are found."""
    layout, kernel = interior.layout, interior.kernel
    assert layout.picks is not None
    known = _by_rows(box, layout.picks)[0]
    axes, coordinates = [], []
    old = np.unravel_index(known.clip(0), layout.sizes)
    for axis, taps, place in zip(layout.axes, kernel.shape[2:], old, strict=True):
        samples = axis.size if axis.edge == "wrap" else axis.size + taps - 1
        axes.append(replace(axis, samples=samples, start=1 - taps))
        coordinates.append(place + axis.start + taps - 1)
    wide = replace(layout, axes=tuple(axes), picks=None)
    places = np.ravel_multi_index(coordinates, wide.grid_shape[1:], mode="wrap")
    places[known < 0] = -1

    everywhere = Filter(wide, kernel)
    pool = np.array([everywhere.matvec(x).reshape(wide.outputs, -1).sum(axis=0) for x, _ in pairs])
    values = np.array([_by_rows(box, image).sum(axis=0) for _, image in pairs])
    slack = box.tolerance * float(np.abs(values).max())
    lost = np.flatnonzero((places < 0) | (np.abs(values - pool[:, places]).max(axis=0) > slack))
    owners, partners = equal_pairs(values[0, lost], pool[0], slack)
    gaps = np.abs(values[:, lost[owners]] - pool[:, partners]).max(axis=0)
    best_last = np.argsort(-gaps)[np.count_nonzero(gaps > slack) :]
    places[lost[owners[best_last]]] = partners[best_last]
    return Filter(_with_places(box, wide, places), kernel)


def _roots(steps: Array, size: int) -> Array:
    return np.exp(2j * math.pi / size * steps)


def _steps(wave: Array, size: int) -> tuple[Array, Array]:
    """By how many places each row lies beyond a reference row, and whether that is whole."""

    def against(reference: complex, rows: Array) -> tuple[Array, Array]:
        steps = np.rint((np.angle(rows) - np.angle(reference)) * size / (2 * math.pi)).astype(int)
        gaps = np.abs(rows - reference * _roots(steps, size))
        return steps, gaps < _ON_GRID * 2 * math.pi / size * abs(reference)

    witnesses = wave[:: len(wave) // _WITNESSES + 1]
    references = witnesses[:: len(witnesses) // _REFERENCES + 1]
    return against(max(references, key=lambda each: against(each, witnesses)[1].sum()), wave)


def _by_rows(box: BlackBox, image: Array) -> Array:
    """A flat b as an array (channels, rows)."""
    rows = np.moveaxis(image.reshape(box.b_shape), int(np.argmax(box.b_shape)), -1)
    return rows.reshape(-1, max(box.b_shape))


def _with_places(box: BlackBox, layout: FilterLayout, places: Array) -> FilterLayout:
    cells = math.prod(layout.grid_shape[1:])
    picks = np.empty(box.m, int)
    everywhere = places + cells * np.arange(layout.outputs)[:, None]
    picks[_by_rows(box, np.arange(box.m))] = np.where(places < 0, -1, everywhere)
    return replace(layout, picks=picks)
