"""Products with a strided convolution and with its adjoint, by polyphase overlap-save FFTs.

Along each axis, a matrix of zeros and ones extends x beyond its ends, splits it into the phases of
the stride and cuts it into overlapping blocks. What is left is a circular correlation of stride 1,
summed over phases and channels. No output is computed only to be dropped by the stride.
"""

import math
from collections.abc import Iterable
from dataclasses import astuple
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from adjfree.core.structure import Parameters
from adjfree.linalg.arrays import Array
from adjfree.structures.convolution.grid import EDGES, FilterLayout, StridedAxis
from adjfree.structures.convolution.tiling import cutter, selection, tile
from adjfree.structures.kronecker import along_axes

_BUFFERS = 3  # copies of its blocks that a product holds, with the matrices that cut them


class Filter:
    """A kernel (outputs, inputs, *taps) on a layout, as a map between flat vectors."""

    def __init__(self, layout: FilterLayout, kernel: Array) -> None:
        self.layout, self.kernel = layout, kernel
        self._tilings = list(map(tile, layout.axes, kernel.shape[2:]))
        # Blocks have the axes (channel, phase, block, place, phase, block, place, ...).
        self._phase_axes = tuple(range(-3 * len(layout.axes), 0, 3))
        places = dict(zip(self._phase_axes, self._tilings, strict=True))
        self._fft_axes = [at + 2 for at, tiling in places.items() if tiling.length > 1]
        self._lengths = [places[at - 2].length for at in self._fft_axes]
        self._is_real = kernel.dtype.kind != "c"
        self._has_one_channel = kernel.shape[:2] == (1, 1) and kernel.any()

    @classmethod
    def from_parameters(cls, parameters: Parameters) -> "Filter":
        kernel, picks = parameters["kernel"], parameters.get("picks")
        x_shape, x_axes = (tuple(parameters[name].tolist()) for name in ("x_shape", "x_axes"))
        rows = zip(x_axes, parameters["axes"].tolist(), strict=True)
        axes = tuple(
            StridedAxis(x_shape[at], samples, stride, start, EDGES[edge])
            for at, (samples, stride, start, edge) in rows
        )
        layout = FilterLayout(x_shape, x_axes, axes, len(kernel), picks)
        is_sound = min(axis.stride for axis in axes) >= 1 and len(set(x_axes)) == len(x_axes)
        if kernel.shape[1 : -len(axes)] != (layout.inputs,) or not is_sound:
            raise ValueError("the kernel does not fit its axes")
        cells = math.prod(layout.grid_shape)
        if picks is not None and (picks.dtype.kind != "i" or picks.max() >= cells):
            raise ValueError("an entry of b lies outside the grid")
        return cls(layout, kernel)

    @property
    def parameters(self) -> Parameters:
        layout = self.layout
        axes = [(*astuple(axis)[1:-1], EDGES.index(axis.edge)) for axis in layout.axes]
        picks = {} if layout.picks is None else {"picks": layout.picks}
        numbers = {"x_shape": layout.x_shape, "x_axes": layout.x_axes, "axes": axes}
        return {"kernel": self.kernel, **picks} | {k: np.array(v) for k, v in numbers.items()}

    @property
    def shape(self) -> tuple[int, int]:
        picks = self.layout.picks
        rows = math.prod(self.layout.grid_shape) if picks is None else len(picks)
        return rows, math.prod(self.layout.x_shape)

    @property
    def peak_bytes(self) -> int:
        """Of the spectra and the buffers of a product."""
        outputs, inputs = self.kernel.shape[:2]
        links = np.count_nonzero(self.kernel.any(axis=tuple(range(2, self.kernel.ndim))))
        phases, blocks, length, _ = map(math.prod, zip(*map(astuple, self._tilings), strict=True))
        buffers = _BUFFERS * (inputs * phases + outputs) * blocks * length
        return int(self.kernel.itemsize * (links * phases * length + buffers))

    @property
    def spectra_bytes(self) -> int:
        """Of what `from_x` returns."""
        entries = math.prod(t.phases * t.blocks * t.length for t in self._tilings)
        return self.kernel.itemsize * self.layout.inputs * entries

    def matvec(self, x: Array) -> Array:
        return self.to_image(self.mix(self.from_x(x), overwrite=True))

    def rmatvec(self, y: Array) -> Array:
        return self.to_x(self.unmix(self.from_image(y)))

    def from_x(self, x: Array) -> Array:
        """The spectra of x, which serve every kernel of this shape."""
        blocks = along_axes(self._cutters, self.layout.channels_last(x))
        shape = [n for t in self._tilings for n in (t.phases, t.blocks, t.length)]
        return self._transform(blocks.reshape(-1, *shape))

    def to_image(self, spectra: Array) -> Array:
        """The image that has these spectra, which it overwrites."""
        valid = self._invert(spectra)[self._valid].reshape(self._padded_shape)
        grid = valid[tuple(map(slice, self.layout.grid_shape))].ravel()
        return grid if self.layout.picks is None else np.asarray(self._picker @ grid)

    def from_image(self, y: Array) -> Array:
        """The adjoint of `to_image`."""
        grid = y if self.layout.picks is None else self._picker.T @ y
        valid = _padded(grid.reshape(self.layout.grid_shape), self._padded_shape)
        shape = [n for t in self._tilings for n in (1, t.blocks, t.valid)]
        return self._transform(valid.reshape(-1, *shape))

    def to_x(self, spectra: Array) -> Array:
        """The adjoint of `from_x`."""
        blocks = self._invert(spectra).reshape(-1, *(each.shape[0] for each in self._cutters))
        del spectra
        joiners = (each.T for each in self._cutters)
        return self.layout.flat_x(along_axes(joiners, np.moveaxis(blocks, 0, -1)))

    def correlate(self, pairs: Iterable[tuple[Array, Array]]) -> Array:
        """The adjoint of the map from a kernel to its images: Σ y[i] conj(x[j]) for each tap.

        Each pair holds the spectra of an x and those of a y.
        """
        block_axes = tuple(at + 1 for at in self._phase_axes)
        sums: Any = 0
        for of_x, of_y in pairs:
            product = of_x * of_y[:, None].conj()
            has_blocks = any(tiling.blocks > 1 for tiling in self._tilings)
            sums += product.sum(block_axes, keepdims=True) if has_blocks else product
        taps = self._invert(sums)
        for at, count in zip(self._phase_axes, self.kernel.shape[2:], strict=True):
            reach = -(-count // taps.shape[at])
            taps = np.take(taps, range(reach), at + 2).swapaxes(at, at + 2)
        sides = [taps.shape[at] * taps.shape[at + 2] for at in self._phase_axes]
        taps = taps.reshape(*taps.shape[:2], *sides)
        return np.asarray(taps[tuple(map(slice, self.kernel.shape))].conj())

    def mix(self, spectra: Array, *, overwrite: bool = False) -> Array:
        """From the phases of the input channels to the output channels."""

        def over_phases(product: Array) -> Array:
            has_phases = any(tiling.phases > 1 for tiling in self._tilings)
            return product.sum(self._phase_axes, keepdims=True) if has_phases else product

        if self._has_one_channel:
            out = spectra if overwrite else None
            return over_phases(np.multiply(spectra, self._spectra[0, 0], out=out))
        sums = self._zeros(self.layout.outputs, spectra, phases=False)
        for (output, channel), spectrum in self._spectra.items():
            sums[output] += over_phases(spectra[channel] * spectrum)
        return sums

    def unmix(self, spectra: Array) -> Array:
        """The adjoint of `mix`."""
        if self._has_one_channel:
            return np.asarray(spectra * self._spectra[0, 0].conj())
        sums = self._zeros(self.layout.inputs, spectra, phases=True)
        for (output, channel), spectrum in self._spectra.items():
            sums[channel] += spectra[output] * spectrum.conj()
        return sums

    @cached_property
    def _cutters(self) -> list[sparse.csr_array]:
        pairs = zip(self.layout.axes, self._tilings, strict=True)
        return [cutter(axis, tiling, self.kernel.dtype) for axis, tiling in pairs]

    @cached_property
    def _picker(self) -> sparse.csr_array:
        assert self.layout.picks is not None
        return selection(self.layout.picks, math.prod(self.layout.grid_shape), self.kernel.dtype)

    @cached_property
    def _spectra(self) -> dict[tuple[int, int], Array]:
        """For each pair of channels that is linked, the factors that correlate with its phases."""
        shape = [
            (-(-taps // tiling.phases), 1, tiling.phases)
            for taps, tiling in zip(self.kernel.shape[2:], self._tilings, strict=True)
        ]
        order = [3 * at + part for at in range(len(shape)) for part in (2, 1, 0)]
        spectra = {}
        for output, channel in np.ndindex(self.kernel.shape[:2]):
            if (taps := self.kernel[output, channel]).any():
                taps = _padded(taps, tuple(map(math.prod, shape))).reshape(np.ravel(shape))
                spectra[output, channel] = self._transform(taps.transpose(order).conj()).conj()
        return spectra

    @property
    def _valid(self) -> tuple[Any, ...]:
        every = slice(None)
        return ..., *(part for t in self._tilings for part in (every, every, slice(t.valid)))

    @property
    def _padded_shape(self) -> tuple[int, ...]:
        return self.layout.outputs, *(tiling.blocks * tiling.valid for tiling in self._tilings)

    def _zeros(self, channels: int, like: Array, *, phases: bool) -> Array:
        shape = [channels, *like.shape[1:]]
        shape[1::3] = [tiling.phases if phases else 1 for tiling in self._tilings]
        return np.zeros(shape, like.dtype)

    def _transform(self, blocks: Array) -> Array:
        if not self._fft_axes:  # a single tap in each phase
            return blocks.astype(np.result_type(blocks, self.kernel))
        forward = scipy.fft.rfftn if self._is_real else scipy.fft.fftn
        return np.asarray(forward(blocks, self._lengths, self._fft_axes))

    def _invert(self, spectra: Array) -> Array:
        if not self._fft_axes:
            return spectra
        backward = scipy.fft.irfftn if self._is_real else scipy.fft.ifftn
        return np.asarray(backward(spectra, self._lengths, self._fft_axes, overwrite_x=True))


def _padded(array: Array, shape: tuple[int, ...]) -> Array:
    widths = [(0, new - old) for old, new in zip(array.shape, shape, strict=True)]
    return array if array.shape == shape else np.pad(array, widths)
