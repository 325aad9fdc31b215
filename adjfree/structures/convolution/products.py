"""Products with a strided convolution and with its adjoint, by polyphase overlap-save FFTs.

Along each axis, a matrix of zeros and ones extends x beyond its ends, deals it into the phases of
the stride and cuts it into overlapping blocks. What is left is a circular correlation of stride 1,
summed over phases and channels. No output is computed only to be dropped by the stride.
"""

import math
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, sparse

from adjfree.core.structure import Parameters
from adjfree.linalg.arrays import Array, real_type
from adjfree.structures.convolution.layout import EDGES, Axis, Layout
from adjfree.structures.kronecker import along_axes

_TAPS_PER_BLOCK = 8  # a block this many kernels long loses an eighth to the overlap
_SHORTEST_BLOCK = 256  # below this, a transform's overhead outweighs its arithmetic
_FITS_CACHE = 4096  # an axis up to this length gains nothing from blocks
_SUMS_ROUNDING = 1e-13  # of the largest sum; hundreds of times what the FFT adds to each
_BUFFERS = 4  # copies of its blocks that a product holds at once


@dataclass(frozen=True)
class _Tiling:
    """An axis as `blocks` transforms of a `length`, whose first `valid` outputs are wanted."""

    phases: int
    blocks: int
    length: int
    valid: int


class Filter:
    """A kernel (outputs, inputs, *taps) on a layout, as a map between flat vectors."""

    def __init__(self, layout: Layout, kernel: Array) -> None:
        self.layout, self.kernel = layout, kernel
        self._tilings = list(map(_tile, layout.axes, kernel.shape[2:]))
        # Blocks have the axes (channel, phase, block, place, phase, block, place, ...).
        self._phase_axes = tuple(range(-3 * len(layout.axes), 0, 3))
        places = dict(zip(self._phase_axes, self._tilings, strict=True))
        self._fft_axes = [at + 2 for at, tiling in places.items() if tiling.length > 1] or [-1]
        self._lengths = [places[at - 2].length for at in self._fft_axes]
        self._is_real = kernel.dtype.kind != "c"

    @classmethod
    def from_parameters(cls, parameters: Parameters) -> "Filter":
        kernel, picks = parameters["kernel"], parameters.get("picks")
        x_shape, x_axes = (tuple(parameters[name].tolist()) for name in ("x_shape", "x_axes"))
        rows = zip(x_axes, parameters["axes"].tolist(), strict=True)
        axes = tuple(
            Axis(x_shape[at], samples, stride, start, EDGES[edge])
            for at, (samples, stride, start, edge) in rows
        )
        layout = Layout(x_shape, x_axes, axes, len(kernel), picks)
        if kernel.shape[1 : -len(axes)] != (layout.inputs,) or min(a.stride for a in axes) < 1:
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
        """Of the spectra and the buffers of a product, if every pair of channels is linked."""
        outputs, inputs = self.kernel.shape[:2]
        phases, blocks, length, _ = map(math.prod, zip(*map(astuple, self._tilings), strict=True))
        buffers = _BUFFERS * (inputs * phases + outputs) * blocks * length
        return int(self.kernel.itemsize * (outputs * inputs * phases * length + buffers))

    def matvec(self, x: Array) -> Array:
        blocks = along_axes(self._cutters, self.layout.channels_last(x))
        shape = [n for t in self._tilings for n in (t.phases, t.blocks, t.length)]
        spectra = self._transform(blocks.reshape(-1, *shape))
        del blocks
        sums = self._zeros(self.layout.outputs, spectra, phases=False)
        for (output, channel), spectrum in self._spectra.items():
            product = spectra[channel] * spectrum
            has_phases = product.size > sums[output].size
            sums[output] += product.sum(self._phase_axes, keepdims=True) if has_phases else product
        del spectra
        valid = self._invert(sums)[self._valid].reshape(self._padded_shape)
        grid = valid[tuple(map(slice, self.layout.grid_shape))].ravel()
        return grid if self.layout.picks is None else np.asarray(self._picker @ grid)

    def rmatvec(self, y: Array) -> Array:
        grid = y if self.layout.picks is None else self._picker.T @ y
        valid = _padded(grid.reshape(self.layout.grid_shape), self._padded_shape)
        shape = [n for t in self._tilings for n in (1, t.blocks, t.valid)]
        spectra = self._transform(valid.reshape(-1, *shape))
        del grid, valid
        sums = self._zeros(self.layout.inputs, spectra, phases=True)
        for (output, channel), spectrum in self._spectra.items():
            sums[channel] += spectra[output] * spectrum.conj()
        del spectra
        blocks = self._invert(sums).reshape(-1, *(cutter.shape[0] for cutter in self._cutters))
        del sums
        joiners = (cutter.T for cutter in self._cutters)
        return self.layout.flat_x(along_axes(joiners, np.moveaxis(blocks, 0, -1)))

    def column_norms(self) -> Array | None:
        """The adjoint of the squared kernel on ones; None if a row meets an entry of x twice."""
        for axis, taps in zip(self.layout.axes, self.kernel.shape[2:], strict=True):
            if axis.edge != "constant" and taps > (axis.size if axis.edge == "wrap" else 1):
                return None
        norms = self._power_sums(2)
        # Squares lose a faint column to rounding; the sum of its sizes, a little more, does not.
        return norms if norms.all() else np.where(norms, norms, self._power_sums(1))

    def _power_sums(self, power: int) -> Array:
        """(Σ |entry|^power)^(1/power) of each column; zero where that is lost in rounding."""
        channels = np.abs(self.kernel.swapaxes(0, 1)).astype(float)
        scales = [channel.max() or 1.0 for channel in channels]  # each may have its own units
        powers = np.stack([(c / s) ** power for c, s in zip(channels, scales, strict=True)], axis=1)
        sums = Filter(self.layout, powers).rmatvec(np.ones(self.shape[0]))
        sums = self.layout.channels_last(sums)
        sums[sums <= _SUMS_ROUNDING * sums.max(axis=tuple(range(sums.ndim - 1)))] = 0
        return self.layout.flat_x(np.moveaxis(sums ** (1 / power) * scales, -1, 0))

    @cached_property
    def _cutters(self) -> list[sparse.csr_array]:
        cutters = []
        for axis, tiling in zip(self.layout.axes, self._tilings, strict=True):
            phase, block, place = np.ogrid[: tiling.phases, : tiling.blocks, : tiling.length]
            places = (axis.start + phase + axis.stride * tiling.valid * block) + axis.stride * place
            cutters.append(_selection(axis.sources(places.ravel()), axis.size, self.kernel.dtype))
        return cutters

    @cached_property
    def _picker(self) -> sparse.csr_array:
        assert self.layout.picks is not None
        return _selection(self.layout.picks, math.prod(self.layout.grid_shape), self.kernel.dtype)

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
        forward = fft.rfftn if self._is_real else fft.fftn
        return np.asarray(forward(blocks, self._lengths, self._fft_axes))

    def _invert(self, spectra: Array) -> Array:
        backward = fft.irfftn if self._is_real else fft.ifftn
        return np.asarray(backward(spectra, self._lengths, self._fft_axes, overwrite_x=True))


def _tile(axis: Axis, taps: int) -> _Tiling:
    phases, reach = min(axis.stride, taps), -(-taps // axis.stride)
    if reach == 1:
        return _Tiling(phases, axis.samples, 1, 1)
    needed = axis.samples + reach - 1
    block = 1 << (max(_TAPS_PER_BLOCK * reach, _SHORTEST_BLOCK) - 1).bit_length()
    if needed > max(_FITS_CACHE, 2 * block):
        valid = block - reach + 1
        return _Tiling(phases, -(-axis.samples // valid), block, valid)
    least = max(axis.samples, reach)
    if axis.edge == "constant":  # the zeros before x can serve again after it
        leading = max(-axis.start // axis.stride, 0)
        filled = (axis.size - 1 - axis.start) // axis.stride + 1
        needed = max(needed - leading, min(filled, needed), least)
    period, rest = divmod(axis.size, axis.stride)
    if axis.edge == "wrap" and not rest and least <= period:
        is_quick = fft.next_fast_len(period) == period
        if is_quick or 2 * reach > period:
            return _Tiling(phases, 1, period, axis.samples)
    return _Tiling(phases, 1, fft.next_fast_len(needed, real=True), axis.samples)


def _selection(sources: Array, columns: int, dtype: np.dtype[Any]) -> sparse.csr_array:
    """The matrix whose row i copies the entry `sources[i]`, or is zero if that is negative."""
    index = sparse.get_index_dtype(maxval=max(columns, len(sources)))
    present, ends = sources >= 0, np.zeros(len(sources) + 1, index)
    np.cumsum(present, out=ends[1:])
    arrays = np.ones(ends[-1], real_type(dtype)), sources[present].astype(index), ends
    return sparse.csr_array(arrays, shape=(len(sources), columns))


def _padded(array: Array, shape: tuple[int, ...]) -> Array:
    widths = [(0, new - old) for old, new in zip(array.shape, shape, strict=True)]
    return array if array.shape == shape else np.pad(array, widths)
