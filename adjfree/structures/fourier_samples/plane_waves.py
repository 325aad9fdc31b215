"""The gains of samples on a grid, read directly.

If x is a plane wave, the samples are those of the gain's spectrum, shifted by the wave's frequency.
A few shifts of a regular mask, or of a mask of whole lines, cover that spectrum.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import scipy

from adjfree.core.structure import BlackBox
from adjfree.linalg.arrays import Array
from adjfree.structures.fourier_samples.transforms import GridSamples

Shift = tuple[int, ...]


def covering_shifts(
    box: BlackBox, channels: Sequence[GridSamples], most: int
) -> list[Shift] | None:
    """Waves that show every frequency to every channel, or None if that takes over `most` images.

    Each is the one that shows the most of what is still missing. Where A takes real vectors only,
    a wave takes two images, and those give the opposite wave too.
    """
    sizes, is_real = channels[0].sizes, box.dtype.kind != "c"
    axes = tuple(range(len(sizes)))
    masks = list({mask.tobytes(): mask for mask in map(_mask, channels)}.values())
    missing = [~mask for mask in masks]
    shifts: list[Shift] = [(0,) * len(sizes)]
    while any(each.any() for each in missing):
        if wave_count(box, shifts) >= most:
            return None
        box.pause()
        products = (
            scipy.fft.rfftn(mask) * scipy.fft.rfftn(gaps).conj()
            for mask, gaps in zip(masks, missing, strict=True)
        )
        overlap = reduce(np.add, products)
        shown = scipy.fft.irfftn(overlap.real if is_real else overlap, sizes)
        shifts.append(tuple(map(int, np.unravel_index(np.rint(2 * shown).argmax(), sizes))))
        for mask, gaps in zip(masks, missing, strict=True):
            for sign in (1, -1) if is_real else (1,):
                gaps &= ~np.roll(mask, -sign * np.array(shifts[-1]), axes)
    return shifts


def wave_count(box: BlackBox, shifts: list[Shift]) -> int:
    """The evaluations that these waves take."""
    return len(shifts) if box.dtype.kind == "c" else 2 * len(shifts) - 1


def read_gains(
    box: BlackBox, channels: Sequence[GridSamples], rows: Sequence[Array], shifts: list[Shift]
) -> list[Array]:
    """The gain of each channel, whose samples are these `rows` of b."""
    grid, sizes = channels[0].grid, channels[0].sizes
    spectra = [np.zeros(math.prod(sizes), box.image_type) for _ in channels]
    places = np.arange(math.prod(sizes)).reshape(sizes)
    for shift, image in _wave_images(box, grid, sizes, shifts):
        shifted = np.roll(places, shift, range(len(sizes))).ravel()
        for channel, own, spectrum in zip(channels, rows, spectra, strict=True):
            spectrum[shifted[channel.picks]] = image[own] / channel.weights
    inside = tuple(map(slice, grid))
    return [scipy.fft.ifftn(spectra.pop(0).reshape(sizes))[inside].ravel() for _ in channels]


def _wave_images(
    box: BlackBox, grid: tuple[int, ...], sizes: tuple[int, ...], shifts: list[Shift]
) -> Iterator[tuple[Shift, Array]]:
    def wave(shift: Shift) -> Array:
        # Whole turns are dropped first, so that the phases keep all their digits.
        turns = (
            step * np.arange(n) % size / size
            for step, n, size in zip(shift, grid, sizes, strict=True)
        )
        return np.asarray(reduce(np.multiply.outer, (np.exp(2j * math.pi * t) for t in turns)))

    if box.dtype.kind == "c":
        yield from zip(shifts, box.images(map(wave, shifts)), strict=True)
        return
    yield shifts[0], box.evaluate(np.ones((1, box.d)))[0]
    images = box.images(part for x in map(wave, shifts[1:]) for part in (x.real, x.imag))
    for shift in shifts[1:]:
        cosine, sine = next(images), next(images)
        yield shift, cosine + 1j * sine
        yield tuple(-step for step in shift), cosine - 1j * sine


def _mask(channel: GridSamples) -> Array:
    """Moved to begin at its first sample, so that channels with one mask give the same array."""
    mask = np.zeros(channel.sizes, bool)
    mask.flat[channel.picks] = True
    first = np.unravel_index(channel.picks[0], channel.sizes)
    return np.roll(mask, np.negative(first), range(mask.ndim))
