"""Samples of the Fourier transform of x, with a gain on x for each channel, as in MRI."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adjfree.core.structure import BlackBox, Fit, Forecast, Parameters
from adjfree.linalg.arrays import Array, norm
from adjfree.structures.central_impulse import central_image, central_point, has_full_rows
from adjfree.structures.composite import Composite, Diagonal, Part, Product, Stack, Tabulated
from adjfree.structures.entries import index_type, vector_bytes
from adjfree.structures.fourier_samples import plane_waves
from adjfree.structures.fourier_samples.frequencies import Spectrometer, recognise
from adjfree.structures.fourier_samples.gain_regression import (
    ROUND_ACCURACY,
    GainRegression,
    probe_count,
)
from adjfree.structures.fourier_samples.transforms import GridSamples, OffGridSamples, Samples

_WAVES_PER_PROBE = 1.5  # plane waves need no iteration, which is worth a few more evaluations
# A non-uniform FFT is far less accurate at the rim of x than at the centre, where its noise was
# measured. No gain mends an error of up to this many times that noise, and up to this size.
_AT_THE_RIM, _CRUDEST_RIM = 1000, 0.03
_MOST_ROUNDS = 6  # each gains five digits, or adds probes
_ROW_BYTES = 130  # for each nonzero row: its frequencies, their ratios, its channel and its weight
_FFT_COPIES = 8  # complex vectors of the length d, for a transform and the iteration around it


@dataclass(frozen=True)
class FourierSamples(Composite):
    """Each output is a weighted sample of the Fourier transform of x times its channel's gain.

    The frequencies may lie on the grid of an FFT, where the model is exact, or anywhere. They may
    have one to three axes. The channels may lie along any axis of b, or be hidden in a flat b.
    """

    def forecast(self, box: BlackBox) -> Forecast | None:
        if box.image_type.kind != "c" or not has_full_rows(box):
            return None
        if (spectrometer := recognise(box)) is None:
            return None
        box.notes["fourier samples"] = spectrometer
        channels = spectrometer.transforms()
        probes = probe_count(channels) if spectrometer.has_gains else 0
        if isinstance(channels[0], GridSamples):  # plane waves may do, which are held one at a time
            return Forecast(probes, _peak_bytes(box, channels, min(probes, 1)))
        return Forecast(len(spectrometer.distances()) + probes, _peak_bytes(box, channels, probes))

    def learn(self, box: BlackBox) -> Iterator[Fit]:
        spectrometer: Spectrometer = box.notes.pop("fourier samples")
        channels = spectrometer.transforms()
        if isinstance(channels[0], OffGridSamples):
            spectrometer.sharpen()
            channels = spectrometer.transforms()
        rows = [spectrometer.rows[members] for members in spectrometer.channels.members]
        return _fits(box, channels, rows, max(spectrometer.noise, channels[0].finest_accuracy))

    def refit(self, box: BlackBox, parameters: Parameters) -> Iterator[Fit]:
        """New weights and gains, for the same frequencies."""
        if box.image_type.kind != "c":
            return iter(())
        placement, stack = Part.from_parameters(parameters).parts
        channels = [each for part in stack.parts if isinstance(each := part.parts[0], Samples)]
        ends = np.cumsum([channel.shape[0] for channel in channels])
        rows = np.split(placement.matrix().indices, ends[:-1])
        return _fits(box, channels, rows, max(float(parameters["noise"]), box.precision))

    def column_norms(
        self, parameters: Parameters, x_shape: tuple[int, ...], b_shape: tuple[int, ...]
    ) -> Array | None:
        return Part.from_parameters(parameters).parts[-1].column_norms()


def _fits(box: BlackBox, channels: list[Samples], rows: list[Array], noise: float) -> Iterator[Fit]:
    """Without gains if that will do; else with gains from plane waves, or from random probes."""
    channels = [_with_weights(box, *pair) for pair in zip(channels, rows, strict=True)]
    if not all(channel.weights.all() for channel in channels):
        return  # the mask has changed since these rows were found
    places = np.concatenate(rows).astype(index_type(box.m))
    entries = (
        np.ones(len(places), np.float32),
        places,
        np.arange(len(places) + 1, dtype=places.dtype),
    )
    placement = Tabulated(sparse.csc_array(entries, shape=(box.m, len(places))))

    def fit(gains: list[Array] | None) -> tuple[Parameters, float]:
        """The model, and its error on the sample."""
        gained = [[]] * len(rows) if gains is None else [[_gain(box, each)] for each in gains]
        parts = (Product(channel, *gain) for channel, gain in zip(channels, gained, strict=True))
        model, (vector, image) = Product(placement, Stack(*parts)), box.sample
        error = norm(model.matvec(vector) - image) / (norm(image) or 1.0)
        return model.parameters | {"noise": np.array(noise)}, error

    count = probe_count(channels)
    parameters, error = fit(None)
    if error <= max(min(_AT_THE_RIM * noise, _CRUDEST_RIM), box.tolerance):
        yield Fit(parameters)
        return
    on_grid = [channel for channel in channels if isinstance(channel, GridSamples)]
    most = math.ceil(_WAVES_PER_PROBE * count)
    if on_grid and (shifts := plane_waves.covering_shifts(box, on_grid, most)):
        yield Fit(fit(plane_waves.read_gains(box, on_grid, rows, shifts))[0])
        return

    if _peak_bytes(box, channels, count) > box.memory:
        raise MemoryError
    regression, is_offered = GainRegression(box, channels, rows), False
    regression.add_probes(count)
    for _ in range(_MOST_ROUNDS):
        kept_pace = regression.improve(noise)
        before, (parameters, error) = error, fit(regression.gains)
        if kept_pace and (error <= box.tolerance or noise >= ROUND_ACCURACY or error > before / 2):
            break
        more = 0 if kept_pace else math.ceil(count / 2)
        count += more
        if more or not is_offered:  # to solve for noisy data, the first round is enough
            yield Fit(parameters, Forecast(more, _peak_bytes(box, channels, count)))
            is_offered = True
        if more:
            regression.add_probes(more)
    yield Fit(parameters)


def _with_weights(box: BlackBox, channel: Samples, rows: Array) -> Samples:
    """With the weights that make the gain 1 at the central point."""
    impulse = np.zeros(box.d, complex)
    impulse[central_point(channel.grid)] = 1
    phases = channel.weighted(np.ones(len(rows), complex)).matvec(impulse)
    return channel.weighted(
        (central_image(box, channel.grid)[rows] / phases).astype(box.image_type)
    )


def _gain(box: BlackBox, values: Array) -> Diagonal:
    """Where the gain is only the rounding of an FFT, the channel does not see x."""
    return Diagonal(
        np.where(np.abs(values) > box.tolerance * norm(values) / math.sqrt(box.d), values, 0)
    )


def _peak_bytes(box: BlackBox, channels: list[Samples], probes: int) -> int:
    rows, item = sum(channel.shape[0] for channel in channels), box.image_type.itemsize
    gains = 3 * len(channels) * box.d * bool(probes)
    pairs = probes * (2 * box.d + box.m + 4 * rows // len(channels))
    return (gains + pairs + _FFT_COPIES * box.d) * item + _ROW_BYTES * rows + vector_bytes(box)
