"""Operators that are sparse once they are composed with an inverse FFT, DCT or DST."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters, Structure
from adjfree.linalg.arrays import Array, real_type, working_type
from adjfree.linalg.norms import column_norms
from adjfree.structures.bases import Basis, real_bases
from adjfree.structures.central_impulse import has_full_rows
from adjfree.structures.entries import products, unpack
from adjfree.structures.sparse import Sparse
from adjfree.structures.sparse.refitting import refit_entries
from adjfree.structures.thinning import survey_rows
from adjfree.structures.views import View, hidden_grids

_CHANNELS = 8  # an axis no longer than this is taken for channels; mixing them keeps rows short
_MOST_ENTRIES = 0.02  # of the columns; the spectrum of a smooth row is no shorter than this


@dataclass(frozen=True)
class Fourier(Structure):
    """Each output depends on a few frequencies of x, as in a masked FFT, DCT or DST.

    The entries are found by peeling.
    """

    def forecast(self, box: BlackBox) -> Forecast | None:
        best, fewest = None, max(_MOST_ENTRIES * box.d, _CHANNELS)
        for basis in _bases(box):
            spectrum = _Spectrum(box, basis)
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
        return map(spectrum.with_basis, Sparse().learn(spectrum))

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        if bool(parameters["is_real"]) != (box.image_type.kind != "c"):
            return iter(())  # a real A has its entries at other frequencies
        spectrum = _Spectrum(box, Basis.from_parameters(parameters))
        return map(spectrum.with_basis, refit_entries(spectrum, unpack(parameters)))

    def operator(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> LinearOperator:
        basis, rows = Basis.from_parameters(parameters), products(unpack(parameters))
        if math.prod(basis.grid) != rows.shape[1]:
            raise ValueError(f"no transform of the grid {basis.grid} fits the entries")
        return LinearOperator(
            rows.shape,
            matvec=lambda x: rows.matvec(basis.forward(x)),
            rmatvec=lambda y: basis.adjoint(rows.rmatvec(y)),
            dtype=rows.dtype,
        )

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Array | None:
        """A complex row of one frequency has the same size all along the axes of the FFT."""
        matrix = unpack(parameters)
        if parameters["is_real"] or "real_kind" in parameters or np.diff(matrix.indptr).max() > 1:
            return None
        norms = column_norms(matrix).reshape(parameters["grid"])
        largest, axes = norms.max() or 1.0, tuple(parameters["axes"])
        means = np.square(norms / largest).mean(axis=axes, keepdims=True)
        return np.broadcast_to(largest * np.sqrt(means), norms.shape).flatten()


def _bases(box: BlackBox) -> Iterator[Basis]:
    """The likely transforms, grids and axes. Each costs one vector in its basis to refute."""
    shape = box.x_shape
    long_axes = tuple(axis for axis, size in enumerate(shape) if size > _CHANNELS)
    axes, is_complex = long_axes or tuple(range(len(shape))), box.image_type.kind == "c"
    hidden = [(grid, tuple(range(len(grid)))) for grid in hidden_grids(box)]
    if is_complex:  # real images come from an FFT too seldom to pay for more than one try
        yield Basis(shape, axes)
        if len(long_axes) > 1:  # a stack of signals or of images
            yield Basis(shape, axes[1:])
            yield Basis(shape, axes[:-1])
        yield from (Basis(*each) for each in hidden)
    if has_full_rows(box):
        yield from real_bases(box, [*hidden, (shape, axes)])
    if not is_complex:
        yield Basis(shape, axes)


class _Spectrum(View):
    """A times the inverse transform. Where A takes real vectors only, a complex one is two of them.

    In the FFT of a real A, each frequency mirrors its negative. One of the two is then taken twice,
    which halves the entries, and the real part of the model's product is A's.
    """

    def __init__(self, box: BlackBox, basis: Basis) -> None:
        super().__init__(box, basis.grid, box.b_shape)
        self._basis, self._parts, self.notes = basis, 1, {}
        self._weights: Array | int = 1
        if basis.real_kind is None:
            self._parts = 1 if box.dtype.kind == "c" else 2
            self.dtype = self.image_type = working_type(box.image_type, np.dtype(np.complex64))
            self.batch = max(box.batch // self._parts, 1)
            if box.image_type.kind != "c":
                places = np.arange(box.d).reshape(basis.grid)
                mirrors = np.roll(np.flip(places, basis.axes), 1, basis.axes)
                self._weights = (1 + np.sign(mirrors - places)).astype(np.int8).ravel()
        vector, image = box.sample  # the transform is about unitary, so this sample serves here too
        self.sample = basis.forward(vector), image.astype(self.image_type, copy=False)

    @property
    def left(self) -> float:
        return self.box.left / self._parts

    def evaluate(self, rows: Array) -> Array:
        vectors = self._basis.inverse(rows * self._weights)
        if self._parts == 1:
            return self.box.evaluate(vectors)
        parts = np.concatenate([vectors.real, vectors.imag], dtype=real_type(self.dtype))
        real, imaginary = np.split(self.box.evaluate(parts), 2)
        return np.asarray(real + 1j * imaginary)

    def in_evaluations(self, forecast: Forecast) -> Forecast:
        return Forecast(self._parts * forecast.evaluations, forecast.memory)

    def with_basis(self, fit: Fit) -> Fit:
        """The model of A that a sparse model of this view makes."""
        basis = self._basis.parameters | {"is_real": np.array(self.box.image_type.kind != "c")}
        return Fit(fit.parameters | basis, fit.refinement and self.in_evaluations(fit.refinement))
