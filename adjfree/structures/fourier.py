"""Operators that are sparse once they are composed with the inverse FFT."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters, Structure
from adjfree.linalg.arrays import Array, real_type, working_type
from adjfree.structures.entries import column_norms, products, unpack
from adjfree.structures.sparse import Sparse
from adjfree.structures.thinning import survey_rows
from adjfree.structures.views import View, hidden_grids

_CHANNELS = 8  # an axis no longer than this is taken for channels; mixing them keeps rows short
_MOST_ENTRIES = 0.02  # of the columns; the spectrum of a smooth row is no shorter than this


@dataclass(frozen=True)
class Fourier(Structure):
    """Each output depends on a few frequencies of x, as in a masked FFT; found by peeling."""

    def forecast(self, box: BlackBox) -> Forecast | None:
        best, fewest = None, max(_MOST_ENTRIES * box.d, _CHANNELS)
        for grid, axes in _transforms(box):
            spectrum = _Spectrum(box, grid, axes)
            if (entries := survey_rows(spectrum).entries) <= fewest:
                best, fewest = spectrum, entries
                if entries <= _CHANNELS:
                    break
        if best is None or (forecast := Sparse().forecast(best)) is None:
            return None
        box.notes["fourier"] = best
        return best.in_evaluations(forecast)

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        spectrum: _Spectrum = box.notes["fourier"]
        spectrum.memory = box.memory
        transform = {"grid": np.array(spectrum.x_shape), "axes": np.array(spectrum.axes)}
        transform["is_real"] = np.array(box.image_type.kind != "c")
        for fit in Sparse().learn(spectrum):
            refinement = fit.refinement and spectrum.in_evaluations(fit.refinement)
            yield Fit({**fit.parameters, **transform}, refinement)

    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        grid, axes = parameters["grid"].tolist(), parameters["axes"].tolist()
        rows = products(unpack(parameters))
        if math.prod(grid) != rows.shape[1] or not set(axes) <= set(range(len(grid))):
            raise ValueError(f"no FFT along the axes {axes} of {grid} fits the entries")
        return LinearOperator(
            rows.shape,
            matvec=lambda x: rows.matvec(
                scipy.fft.fftn(x.reshape(grid), None, axes, "ortho").ravel()
            ),
            rmatvec=lambda y: scipy.fft.ifftn(
                rows.rmatvec(y).reshape(grid), None, axes, "ortho"
            ).ravel(),
            dtype=rows.dtype,
        )

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Array | None:
        """A complex row of one frequency has the same size all along the axes of the FFT."""
        matrix = unpack(parameters)
        if parameters["is_real"] or np.diff(matrix.indptr).max() > 1:
            return None
        norms = column_norms(matrix).reshape(parameters["grid"])
        largest, axes = norms.max() or 1.0, tuple(parameters["axes"])
        means = np.square(norms / largest).mean(axis=axes, keepdims=True)
        return np.broadcast_to(largest * np.sqrt(means), norms.shape).flatten()


def _transforms(box: BlackBox) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """The likely grids and axes of an FFT. Each costs one complex vector to refute."""
    shape = box.x_shape
    axes = tuple(axis for axis, size in enumerate(shape) if size > _CHANNELS)
    yield shape, axes or tuple(range(len(shape)))
    if box.image_type.kind != "c":  # real images come from an FFT too seldom to pay for more
        return
    if len(axes) > 1:  # a stack of signals or of images
        yield shape, axes[1:]
        yield shape, axes[:-1]
    for grid in hidden_grids(box):
        yield grid, tuple(range(len(grid)))


class _Spectrum(View):
    """A times the inverse FFT. Where A takes real vectors only, a complex one is two of them.

    In a real A, each frequency mirrors its negative. One of the two is then taken twice, which
    halves the entries, and the real part of the model's product is A's.
    """

    def __init__(self, box: BlackBox, grid: tuple[int, ...], axes: tuple[int, ...]) -> None:
        super().__init__(box, grid, box.b_shape)
        self.axes, self._parts = axes, 1 if box.dtype.kind == "c" else 2
        self.dtype = self.image_type = working_type(box.image_type, np.dtype(np.complex64))
        self.batch, self.notes = max(box.batch // self._parts, 1), {}
        vector, image = box.sample  # the FFT is unitary, so this sample serves here too
        spectrum = np.fft.fftn(vector.reshape(grid), None, axes, "ortho").ravel()
        self.sample = spectrum, image.astype(self.image_type, copy=False)
        self._weights: Array | int = 1
        if box.image_type.kind != "c":
            places = np.arange(box.d).reshape(grid)
            mirrors = np.roll(np.flip(places, axes), 1, axes)
            self._weights = (1 + np.sign(mirrors - places)).astype(np.int8)

    @property
    def left(self) -> float:
        return self.box.left / self._parts

    def evaluate(self, rows: Array) -> Array:
        axes = [axis + 1 for axis in self.axes]
        vectors = np.fft.ifftn(rows.reshape(-1, *self.x_shape) * self._weights, None, axes, "ortho")
        vectors = vectors.reshape(len(rows), -1)
        if self._parts == 1:
            return self.box.evaluate(vectors)
        parts = np.concatenate([vectors.real, vectors.imag], dtype=real_type(self.dtype))
        real, imaginary = np.split(self.box.evaluate(parts), 2)
        return np.asarray(real + 1j * imaginary)

    def in_evaluations(self, forecast: Forecast) -> Forecast:
        return Forecast(self._parts * forecast.evaluations, forecast.memory)
