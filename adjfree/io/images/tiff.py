"""TIFF, through tifffile: any depth, floats and stacks of pages."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import tifffile

from adjfree.io.faults import Fault, listed, parsing, spelled
from adjfree.io.images.pixels import ORIENTATION_TAG, image_variable
from adjfree.io.variables import Variable, check_dense_size
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array

_DEEPEST_BRIGHTNESS = 16  # bits; deeper integers are counts or labels, and have no white
# The metadata of these microscopy formats can lead to other files, so only their pages are read.
_ONE_FILE: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False}
_LOST_PIXELS = re.compile(r"failed to (?:reshape|read \d+ bytes)|corrupted file|are zeroed")
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)


def read_tiff(stream: IO[bytes], wanted: Wanted) -> Variable:
    with (
        parsing("TIFF image"),
        _failing_on_errors(),
        tifffile.TiffFile(stream, **_ONE_FILE) as file,
    ):
        series = [each for each in file.series if not each.keyframe.is_reduced] or file.series
        if len({(each.shape, each.dtype) for each in series}) != 1:
            shapes = listed([spelled(each.shape) for each in series])
            raise Fault(f"its pages differ in size or type ({shapes}). Save one, or a stack.")
        page, axes = series[0].keyframe, series[0].axes
        # tifffile stores a NumPy array with an axis of 3 or 4 as colours, and notes its shape.
        is_array = series[0].kind == "shaped" and (axes[-1] != "S" or page.dtype.kind != "u")
        check_dense_size((len(series), *series[0].shape), series[0].dtype)
        stack = [_channels_last(each.asarray(), "" if is_array else axes) for each in series]
        pixels, white = _brightness(np.stack(stack) if len(stack) > 1 else stack[0], page, file)
        has_alpha = not is_array and any(each in _ALPHA for each in page.extrasamples[-1:])
        orientation = page.tags.valueof(ORIENTATION_TAG)
    return image_variable(pixels, white, has_alpha, orientation, wanted)


def write_tiff(stream: IO[bytes], values: Array) -> None:
    is_colour = values.shape[2:] == (3,) and values.dtype.kind == "f"
    tifffile.imwrite(stream, values, photometric="rgb" if is_colour else "minisblack")


def _channels_last(pixels: Array, axes: str) -> Array:
    return np.moveaxis(pixels, axes.index("S"), -1) if "S" in axes else pixels[..., None]


def _brightness(pixels: Array, page: Any, file: Any) -> tuple[Array, int | None]:
    """The pixels as grey or RGB, and the value of white if they have one."""
    model = tifffile.PHOTOMETRIC(page.photometric).name
    has_white = pixels.dtype.kind in "bu" and page.bitspersample <= _DEEPEST_BRIGHTNESS
    white = 2**page.bitspersample - 1 if has_white else None
    if model == "PALETTE" and not file.is_imagej:  # ImageJ's palette only tints the display
        colours = page.colormap.T
        if not (colours % 256).any():  # 8-bit colours in the upper byte, as Pillow writes them
            return (colours // 256)[pixels[..., 0]], 255
        return colours[pixels[..., 0]], 65535
    if model == "MINISWHITE" and white:
        return white - pixels, white
    is_decoded_to_rgb = model == "YCBCR" and "JPEG" in tifffile.COMPRESSION(page.compression).name
    if model in ("MINISBLACK", "MINISWHITE", "PALETTE", "RGB") or is_decoded_to_rgb:
        return pixels, white
    raise Fault(f"its colours are of the kind {model}. Save it as RGB or as grey.")


@contextmanager
def _failing_on_errors() -> Iterator[None]:
    """tifffile only logs that pages or pixels are lost, and returns the rest."""
    errors = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or _LOST_PIXELS.search(record.getMessage()):
            errors.append(record.getMessage())
        return False  # the other messages concern metadata that is not used

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        yield
    finally:
        logger.removeFilter(intercept)
    if errors:
        raise ValueError(errors[0])
