"""TIFF, through tifffile: any depth, floats and stacks of pages."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import tifffile

from adjfree.io.faults import Fault, listed, parsing, spelled
from adjfree.io.images.pixels import ORIENTATION_TAG, check_image_size, image_variable
from adjfree.io.images.tiff_checks import check_promise, check_whole
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array

_DEEPEST_BRIGHTNESS = 16  # bits; deeper integers are counts or labels, and have no white
# The metadata of these microscopy formats can lead to other files, so only their pages are read.
_ONE_FILE: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False}
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)


def read_tiff(stream: IO[bytes], wanted: Wanted) -> Variable:
    with (
        parsing("TIFF image"),
        _silenced(),
        tifffile.TiffFile(stream, **_ONE_FILE) as file,
    ):
        check_whole(file)
        series = [each for each in file.series if not each.keyframe.is_reduced] or file.series
        if len({(each.shape, each.dtype) for each in series}) != 1:
            shapes = listed([spelled(each.shape) for each in series])
            raise Fault(f"its pages differ in size or type ({shapes}). Save one, or a stack.")
        page, axes = series[0].keyframe, series[0].axes
        # tifffile stores a NumPy array with an axis of 3 or 4 as colours, and notes its shape.
        is_array = series[0].kind == "shaped" and (axes[-1] != "S" or page.dtype.kind != "u")
        model = _colour_model(page, file)
        shape, dtype = (len(series), *series[0].shape), series[0].dtype
        if model == "PALETTE":
            shape, dtype = (*shape, 3), np.promote_types(dtype, "u2")
        check_image_size(shape, dtype)
        check_promise(file, sum(each.size for each in file.series))
        stack = [_channels_last(_decoded(each), "" if is_array else axes) for each in series]
        pixels, white = _brightness(np.stack(stack) if len(stack) > 1 else stack[0], page, model)
        del stack
        has_alpha = not is_array and any(each in _ALPHA for each in page.extrasamples[-1:])
        orientation = page.tags.valueof(ORIENTATION_TAG)
    return image_variable(pixels, white, has_alpha, orientation, wanted)


def write_tiff(stream: IO[bytes], values: Array) -> None:
    is_colour = values.shape[2:] == (3,) and values.dtype.kind == "f"
    tifffile.imwrite(stream, values, photometric="rgb" if is_colour else "minisblack")


def _channels_last(pixels: Array, axes: str) -> Array:
    return np.moveaxis(pixels, axes.index("S"), -1) if "S" in axes else pixels[..., None]


def _colour_model(page: Any, file: Any) -> str:
    """What the decoded pixels are: MINISBLACK, MINISWHITE, PALETTE or RGB."""
    model = _name(page.photometric, tifffile.PHOTOMETRIC)
    if model == "PALETTE" and file.is_imagej:  # ImageJ's palette only tints the display
        return "MINISBLACK"
    if model == "YCBCR" and "JPEG" in _name(page.compression, tifffile.COMPRESSION):
        return "RGB"
    if model not in ("MINISBLACK", "MINISWHITE", "PALETTE", "RGB"):
        raise Fault(f"its colours are of the kind {model}. Save it as RGB or as grey.")
    return model


def _decoded(series: Any) -> Array:
    page = series.keyframe
    try:
        pixels: Array = series.asarray()
    except Exception as error:
        is_old_jpeg = page.compression == tifffile.COMPRESSION.OJPEG
        is_known = page.compression in tifffile.TIFF.DECOMPRESSORS
        if is_known and not is_old_jpeg and not isinstance(error, NotImplementedError):
            raise
        name = "old-style JPEG" if is_old_jpeg else _name(page.compression, tifffile.COMPRESSION)
        raise Fault(
            f"its encoding is not read ({page.bitspersample} bits, with the compression {name}). "
            "Save it again without compression, or with LZW or Deflate."
        ) from error
    if pixels.shape != series.shape:
        raise ValueError(f"its pages do not make an array of {spelled(series.shape)}")
    return pixels


def _name(code: int, names: Any) -> str:
    return next((str(each.name) for each in names if each == code), f"number {code}")


def _brightness(pixels: Array, page: Any, model: str) -> tuple[Array, int | None]:
    """The pixels as grey or RGB, and the value of white if they have one."""
    if model == "PALETTE":
        colours, white = page.colormap.T, 65535
        if not (colours % 256).any():  # 8-bit colours in the upper byte, as Pillow writes them
            colours, white = colours // 256, 255
        # One bit is decoded as truth values, which NumPy would take for a mask.
        return colours[(pixels.view("u1") if pixels.dtype == bool else pixels)[..., 0]], white
    if pixels.dtype.kind not in "bu" or page.bitspersample > _DEEPEST_BRIGHTNESS:
        return pixels, None
    white = 2**page.bitspersample - 1
    return white - pixels if model == "MINISWHITE" else pixels, white


@contextmanager
def _silenced() -> Iterator[None]:
    """What tifffile logs is either checked here, or concerns metadata that is not used."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)
