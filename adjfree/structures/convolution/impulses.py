"""Reading a kernel from the images of impulses.

An impulse at j shows, in the sample i, the tap at the offset j − stride·i. So one impulse shows
only one phase of the stride, and only what the mask lets through. Where the kernel is short, one
evaluation takes a lattice of impulses that lie apart and differ in phase.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array, divided, lying_along, norm
from adjfree.structures.convolution.filter import Filter
from adjfree.structures.convolution.grid import FilterLayout

_OVERLOOKED = 1e-6  # the chance that a mask hides a tap from a whole patch of impulses
_NEIGHBOURHOOD = 4  # the fraction of each axis over which the density of a mask is taken
_NOISE_PEAK = 80  # times the median square of normal noise, which is six deviations
_SEES_MOST = 0.9  # if b samples this share of the domain, its middle sees the middle of x


@dataclass(frozen=True, eq=False)
class _Impulses:
    """Impulses at the product of `points`, and which `cells` of the grid show which new `taps`."""

    points: list[Array]
    cells: Array
    taps: Array


@dataclass(frozen=True, eq=False)
class ReadingPlan:
    """Groups of probes that fill a kernel whose offsets along each axis are `offsets`."""

    offsets: list[range]
    groups: list[list[_Impulses]]


class Reader:
    """Finds, from the image of a patch of impulses, which offsets the kernel has.

    `earlier_taps` is the shape of an earlier kernel, if `layout` is that of its model.

    Attributes
    ----------
    offsets
        Those of the taps that the patch has shown, along each axis.
    reaches
        For each axis, whether the image of the patch extends to its first and its last sample.
    """

    def __init__(
        self, box: BlackBox, layout: FilterLayout, earlier_taps: tuple[int, ...] = ()
    ) -> None:
        self._box, self.layout, self._earlier_taps = box, layout, earlier_taps
        self._kept = layout.on_grid(np.ones(box.m, bool))
        self._anchor, self._patch = self._place_patch()
        x = np.zeros((layout.inputs, *layout.sizes), box.dtype)
        patch = x[:, *(slice(at, at + n) for at, n in zip(self._anchor, self._patch, strict=True))]
        patch[:] = box.rng.uniform(1, 2, patch.shape) * box.rng.choice([-1, 1], patch.shape)
        (image,) = box.images([layout.flat_x(x)])
        response = layout.on_grid(image)[:, None]
        seen = _support(box, response)
        self.offsets, self.reaches = [], []
        for at, (axis, rows) in enumerate(zip(layout.axes, seen, strict=True)):
            low, high = self._anchor[at], self._anchor[at] + self._patch[at]
            self.offsets.append(range(low - axis.stride * rows[-1], high - axis.stride * rows[0]))
            present = np.flatnonzero(_profile(self._kept, at + 1))
            self.reaches.append((rows[0] <= present[0], rows[-1] >= present[-1]))

    def from_middle(self) -> ReadingPlan:
        """Impulses far from the edges, whatever those are. It misses taps beyond half the size.

        Where the edges are known, more impulses fit: from the first place that no window overhangs.
        """
        points = []
        for at, (axis, offsets) in enumerate(zip(self.layout.axes, self.offsets, strict=True)):
            anchor, patch, taps = self._anchor[at], self._patch[at], len(offsets)
            spacing = taps + (1 - taps) % axis.stride  # each impulse has the next phase
            last_start = axis.stride * (axis.samples - 1)
            overhang = 1 + max(-offsets[0], last_start + offsets[-1] - axis.size, 0)
            margin = overhang if self._earlier_taps else taps
            first = max(offsets[-1], margin)
            last = min(offsets[0] + last_start, axis.size - margin) - patch
            if self._earlier_taps and first <= last and self._kept.all():
                anchor = first
            places = anchor + spacing * np.array(sorted(range(-patch, patch + 1), key=abs))
            points.append(places[(places == anchor) | (places >= first) & (places <= last)][:patch])
        return self._plan(self.offsets, [points])

    def again(self) -> ReadingPlan:
        """The taps of the earlier kernel, and any others that the patch has shown."""
        axes = zip(self.layout.axes, self.reaches, strict=True)
        if all(axis.edge != "constant" or not any(reach) for axis, reach in axes):
            return self.from_middle()
        spans = zip(self.layout.axes, self._earlier_taps, self.offsets, strict=True)
        return self.from_corners(
            [
                range(min(axis.start, shown.start), max(axis.start + taps, shown.stop))
                for axis, taps, shown in spans
            ]
        )

    def from_corners(self, within: list[range] | None = None) -> ReadingPlan:
        """Every tap that there can be `within` these offsets, if x is taken to be zero outside."""
        offsets, starts = [], []
        for axis, patch, (near, far) in zip(
            self.layout.axes, self._patch, self.reaches, strict=True
        ):
            span = axis.stride * axis.samples
            offsets.append(range(axis.stride - span, axis.size))
            places = [*range(0, axis.size - patch, span), axis.size - patch]
            # A one-sided kernel shows itself whole from one end of x, which then goes first.
            starts.append(np.array(places[::-1] if near and not far else places)[:, None])
        corners = [list(corner) for corner in itertools.product(*starts)]
        return self._plan(within or offsets, corners)

    def read(self, plan: ReadingPlan) -> Iterator[Filter]:
        """The filter as far as it is known, after each group."""
        box, layout = self._box, self.layout
        shape = layout.inputs, layout.outputs, *map(len, plan.offsets)
        table = np.zeros(shape, box.image_type)
        for group in plan.groups:
            tasks = list(itertools.product(group, range(layout.inputs)))
            images = box.images(self._impulses(probe, channel) for probe, channel in tasks)
            for (probe, channel), image in zip(tasks, images, strict=True):
                table[channel].reshape(-1)[probe.taps] = layout.on_grid(image).ravel()[probe.cells]
            kernel = table.swapaxes(0, 1)
            support = _support(box, kernel)
            axes = tuple(
                replace(axis, start=offsets[taps.start])
                for axis, offsets, taps in zip(layout.axes, plan.offsets, support, strict=True)
            )
            window = [slice(None)] * 2 + [slice(taps.start, taps.stop) for taps in support]
            yield Filter(replace(layout, axes=axes), kernel[tuple(window)].copy())

    def _place_patch(self) -> tuple[list[int], list[int]]:
        """Its corner and its sides: it has every phase, and is seen where the mask is densest."""
        layout, ndim = self.layout, len(self.layout.axes)
        samples, strides = np.array([(axis.samples, axis.stride) for axis in layout.axes]).T
        sizes, row, density = np.array(layout.sizes), (samples - 1) / 2, 1.0
        present = self._kept.any(axis=0)
        if not self._kept.all():
            seen = self._kept[_profile(self._kept, 0) > 0]
            local = scipy.ndimage.uniform_filter(seen.mean(axis=0), samples // _NEIGHBOURHOOD + 1)
            score = local.copy()
            for at, count in enumerate(samples):
                score *= lying_along(at, np.sin(np.linspace(0, math.pi, count + 2)[1:-1]), ndim)
            row, density = np.unravel_index(score.argmax(), score.shape), local.flat[score.argmax()]
        if present.mean() * np.prod(np.minimum(strides * samples / sizes, 1)) >= _SEES_MOST:
            middle = (sizes - 1) / 2 + strides * (row - (samples - 1) / 2)
        elif self._earlier_taps:
            starts = np.array([axis.start for axis in layout.axes])
            middle = starts + strides * np.array(row) + (np.array(self._earlier_taps) - 1) / 2
        else:
            middle = self._seen_from(np.array(row))
        impulses = math.log(_OVERLOOKED) / math.log(max(1 - density, _OVERLOOKED))
        patch = np.minimum(strides * math.ceil(impulses ** (1 / ndim)), sizes)
        return np.rint(middle - (patch - 1) / 2).clip(0, sizes - patch).astype(
            int
        ).tolist(), patch.tolist()

    def _seen_from(self, row: Array) -> Array:
        """The place in x that a sample looks at: a ramp scales each sample by about that."""
        box, layout = self._box, self.layout
        vector, image = box.sample
        ramps = (
            vector.reshape(box.x_shape)
            * lying_along(at, np.arange(box.x_shape[at]), len(box.x_shape))
            for at in layout.x_axes
        )
        plain, places = layout.on_grid(divided(image, norm(image))), []
        for at, (axis, ramped) in enumerate(zip(layout.axes, box.images(ramps), strict=True)):
            steps = lying_along(at, axis.stride * (row[at] - np.arange(axis.samples)), len(row))
            moved = layout.on_grid(divided(ramped, norm(image))) + steps * plain
            places.append(np.vdot(plain, moved).real / norm(plain) ** 2)
        return np.array(places)

    def _plan(self, offsets: list[range], lattices: list[list[Array]]) -> ReadingPlan:
        """Move each lattice over the patch, and keep the probes that show a new tap."""
        known = np.zeros(self.layout.outputs * math.prod(map(len, offsets)), bool)
        groups = []
        for lattice in lattices:
            # Moves by a multiple of the number of impulses come first: they repeat no phase.
            counts = [len(points) for points in lattice]
            moves = sorted(np.ndindex(*self._patch), key=lambda move: np.mod(move, counts).any())
            group = []
            for move in moves:
                self._box.pause()
                points = [places + step for places, step in zip(lattice, move, strict=True)]
                cells, taps = self._shown(points, offsets)
                if (new := self._kept.ravel()[cells] & ~known[taps]).any():
                    group.append(_Impulses(points, cells[new], taps[new]))
                    known[group[-1].taps] = True
                    if known.all():
                        break
            groups.append(group)
        return ReadingPlan(offsets, groups)

    def _shown(self, points: list[Array], offsets: list[range]) -> tuple[Array, Array]:
        """The flat indices of the cells that see an impulse, and of the taps that they show."""
        cells = taps = np.arange(self.layout.outputs)
        for axis, places, span in zip(self.layout.axes, points, offsets, strict=True):
            first = np.maximum(-((span[-1] - places) // axis.stride), 0)
            end = np.minimum((places - span[0]) // axis.stride + 1, axis.samples)
            rows = np.concatenate([np.arange(*ends) for ends in zip(first, end, strict=True)])
            impulse = np.repeat(places, np.maximum(end - first, 0))
            cells = np.add.outer(cells * axis.samples, rows)
            taps = np.add.outer(taps * len(span), impulse - axis.stride * rows - span[0])
        return cells.ravel(), taps.ravel()

    def _impulses(self, probe: _Impulses, channel: int) -> Array:
        x = np.zeros((self.layout.inputs, *self.layout.sizes), self._box.dtype)
        x[channel][np.ix_(*probe.points)] = 1
        return self.layout.flat_x(x)


def _profile(array: Array, axis: int) -> Array:
    return np.asarray(array.sum(axis=tuple(at for at in range(array.ndim) if at != axis)))


def _support(box: BlackBox, kernel: Array) -> list[range]:
    """The indices along each axis, without ends whose whole norm is no more than rounding.

    A pair of channels is judged by the fainter of the two, which may have units of its own.
    """
    norms = np.array([[norm(taps) for taps in output] for output in kernel])
    scales = np.minimum(norms.max(axis=0), norms.max(axis=1, keepdims=True))
    energy = np.zeros(kernel.shape[2:])
    for pair in zip(*np.nonzero(norms), strict=True):
        energy += np.abs(divided(kernel[pair], float(scales[pair]))).astype(float) ** 2
    support, rounding = [], box.precision**2 * energy.sum()
    if box.is_noisy and energy.any() and (noise := np.median(energy[energy > 0])) <= rounding:
        energy[energy < _NOISE_PEAK * noise] = 0  # or the noise of all entries would add up
    for at in range(energy.ndim):
        profile = _profile(energy, at)
        before, after = (
            int(np.searchsorted(np.cumsum(way), rounding)) for way in (profile, profile[::-1])
        )
        support.append(range(before, len(profile) - after))
    return support
