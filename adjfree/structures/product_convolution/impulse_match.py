"""The test: two impulses have much the same image, moved by their distance over the stride."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, divided, norm
from adjfree.structures.central_impulse import central_image, central_point, impulse_image
from adjfree.structures.convolution.grid import StridedAxis, long_axes
from adjfree.structures.convolution.shifts import common_multiple, filled
from adjfree.structures.kronecker import divisors
from adjfree.structures.product_convolution.blend import Blend, energy_along

_TRIES = 5  # for each impulse, which a zero of the gain or a crop may hide
_DARK = 1e-3  # of the typical column's norm
_FARTHEST = 32  # points between the impulses; a blur that varies is still much the same there
_SMALL_STRIDES = 2, 3, 4
_ALIKE = 0.6  # the least cosine between the images; gains from 0 to 1 at random leave 0.75
_OVERLAP = 0.2  # of the images; a move that leaves less of them to compare proves nothing
_TAIL = 1e-3  # of an image's norm may lie outside the first window of the kernel


class _Impulse(NamedTuple):
    place: Array
    image: Array


@dataclass(frozen=True, eq=False)
class Footprint:
    """Where the kernel lies: on these `axes`, in a window of these `taps`.

    `signs` are those of the gains on the outputs, or their phases, where they differ at random.
    """

    axes: tuple[StridedAxis, ...]
    taps: tuple[int, ...]
    impulse: _Impulse
    signs: Array | None = None

    @property
    def phases(self) -> int:
        return math.prod(axis.stride for axis in self.axes)

    def blank(self, box: BlackBox) -> Blend:
        return Blend.plain(self.axes, np.zeros(self.taps, box.image_type))

    def level(self, image: Array) -> Array:
        """The image without the signs."""
        return image if self.signs is None else image * self.signs.conj()

    def kernel(self, box: BlackBox) -> Array:
        """The kernel, were there no gains. It costs an impulse for each further phase."""
        moves = np.ndindex(*(axis.stride for axis in self.axes))
        places = [(self.impulse.place + move) % box.x_shape for move in moves]
        images = [self.impulse.image, *(_image_at(box, place) for place in places[1:])]
        kernel = np.zeros(self.taps, box.image_type)
        for place, image in zip(places, images, strict=True):
            rows, taps = [], []
            for axis, at, count in zip(self.axes, place, self.taps, strict=True):
                shown = at - axis.start - axis.stride * np.arange(axis.samples)
                rows.append(np.flatnonzero((shown >= 0) & (shown < count)))
                taps.append(shown[rows[-1]])
            kernel[np.ix_(*taps)] = self.level(image)[np.ix_(*rows)]
        return divided(kernel, norm(kernel))


def find_footprint(box: BlackBox) -> Footprint | None:
    """Two evaluations; three if only the images' sizes are alike; more if an impulse has none."""
    sizes = np.array(box.x_shape)
    elsewhere = (box.rng.integers(sizes // 4, sizes - sizes // 4) for _ in range(_TRIES - 1))
    middle = np.array(np.unravel_index(central_point(box.x_shape), box.x_shape))
    if (first := _first_seen(box, itertools.chain([middle], elsewhere))) is None:
        return None
    distance = _distance(box)
    turns = (box.rng.choice([-2, -1, 1, 2], len(sizes)) for _ in range(_TRIES - 1))
    places = (first.place + distance * turn for turn in itertools.chain([1], turns))
    second = _first_seen(box, (at for at in places if ((at >= 0) & (at < sizes)).all()))
    if second is None:
        return None
    pair, signs = _Pair(box, first, second, distance), None
    if (strides := pair.strides(lambda image: image)) is None and pair.strides(_relief):
        # Whatever the kernel, a flat x has a smooth image but for the gains on it.
        (flat,) = box.images([np.ones(box.d, box.dtype)])
        signs = np.sign(flat).reshape(box.b_shape)
        strides = pair.strides(partial(np.multiply, signs.conj()))
    if strides is None:
        return None
    # A first guess. Waves are mostly propagated by an FFT, whose edges wrap.
    axes, taps, edge = [], [], "wrap" if box.image_type.kind == "c" else "constant"
    for at, stride in enumerate(strides):
        offsets = [
            int(place[at]) - stride * row
            for place, image in (first, second)
            for row in _ends(image, at)
        ]
        margin = 2 * stride - 1  # the other phases, and a rim that shows whether it is enough
        axes.append(
            StridedAxis(box.x_shape[at], box.b_shape[at], stride, min(offsets) - margin, edge)
        )
        taps.append(max(offsets) - min(offsets) + 2 * margin + 1)
    return Footprint(tuple(axes), tuple(taps), first, signs)


class _Pair:
    """Two impulses, whose places differ by a multiple of `distance`."""

    def __init__(self, box: BlackBox, first: _Impulse, second: _Impulse, distance: Array) -> None:
        self._images = [divided(image, norm(image)) for _, image in (first, second)]
        self._step, both = second.place - first.place, np.hypot(*map(np.abs, self._images))
        ends = [_ends(both, at) for at in range(both.ndim)]
        self._window = tuple(slice(low, high + 1) for low, high in ends)
        self._is_live = (box.sample[1].reshape(box.b_shape) != 0)[self._window]
        self._choices = [
            # A stride must divide the distance, and let every sample see some of x.
            {1} | {s for s in [*divisors(far), far] if s and s * (samples - high + low - 2) < size}
            for far, size, samples, (low, high) in zip(
                distance.tolist(), box.x_shape, box.b_shape, ends, strict=True
            )
        ]

    def strides(self, view: Callable[[Array], Array]) -> tuple[int, ...] | None:
        """Those with which these views of the two images are most alike, if they are alike."""
        views = [view(image)[self._window] for image in self._images]
        best = max(itertools.product(*map(sorted, self._choices)), key=partial(self._cosine, views))
        # Square roots let the tails count, or any matrix with a strong diagonal would pass.
        roots = [np.sign(each) * np.sqrt(np.abs(each)) for each in views]
        return best if min(self._cosine(each, best) for each in (views, roots)) >= _ALIKE else None

    def _cosine(self, views: list[Array], strides: tuple[int, ...]) -> float:
        echo, (first, second) = self._step // strides, views
        source, target = filled((-echo).tolist()), filled(echo.tolist())
        shared = self._is_live[source] & self._is_live[target]
        one, two = first[source] * shared, second[target] * shared
        sizes = max(norm(one) * norm(two), _OVERLAP * norm(first) * norm(second))
        return float(abs(np.vdot(one, two))) / (sizes or 1.0)


def _relief(image: Array) -> Array:
    """The sizes less their mean, without which any two images of noise would be alike."""
    sizes = np.abs(image)
    return np.asarray(sizes - sizes.mean())


def _ends(image: Array, axis: int) -> tuple[int, int]:
    """The first and the last index along an axis, but for faint tails."""
    shares = energy_along(image, axis)
    before, after = (
        int(np.searchsorted(np.cumsum(way), _TAIL**2)) for way in (shares, shares[::-1])
    )
    return before, len(shares) - 1 - after


def _image_at(box: BlackBox, place: Array) -> Array:
    index = int(np.ravel_multi_index(tuple(place), box.x_shape))
    is_shared = index == central_point(box.x_shape)
    image = central_image(box, box.x_shape) if is_shared else impulse_image(box, index)
    return image.reshape(box.b_shape)


def _first_seen(box: BlackBox, places: Iterable[Array]) -> _Impulse | None:
    """The first impulse at these places that has an image."""
    typical = norm(box.sample[1]) / math.sqrt(box.d)
    for place in places:
        image = _image_at(box, place)
        if norm(image) > _DARK * typical:
            return _Impulse(place, image)
    return None


def _distance(box: BlackBox) -> Array:
    """Along each long axis, a multiple of the likely strides."""
    distance = np.zeros(len(box.x_shape), int)
    for at in long_axes(box.x_shape):
        size, ratio = box.x_shape[at], max(box.x_shape[at] / box.b_shape[at], 1)
        near = sorted([math.floor(ratio), math.ceil(ratio)], key=lambda each: abs(each - ratio))
        limit = min(size // 4, max(_FARTHEST, near[0]))
        distance[at] = common_multiple([*near, *_SMALL_STRIDES], limit)
    return distance
