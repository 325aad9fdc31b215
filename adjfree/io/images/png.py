"""PNG. Pillow reads the header only, since it cuts 16-bit colour to 8 bits without a word."""

from typing import IO

import imagecodecs
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from adjfree.io.faults import Fault, parsing
from adjfree.io.images.pixels import ORIENTATION_TAG, check_image_size, image_variable, quantised
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array


def read_png(stream: IO[bytes], wanted: Wanted) -> Variable:
    with parsing("PNG image"):
        image = PngImageFile(stream)
        colours = 3 if image.mode == "P" else len(image.getbands())
        channels = colours + ("transparency" in image.info)
        check_image_size((image.height, image.width, channels), np.dtype("u2"))
        if image.n_frames > 1:
            raise Fault("this PNG is an animation. Save one frame, or all as pages of a TIFF.")
        exif = Image.Exif()
        exif.load(image.info.get("exif", b""))
        image.verify()  # the checksums
        stream.seek(0)
        # It expands palettes, transparent colours and depths below 8 bits.
        pixels = np.atleast_3d(imagecodecs.png_decode(stream.read()))
    white, has_alpha = np.iinfo(pixels.dtype).max, pixels.shape[-1] in (2, 4)
    return image_variable(pixels, white, has_alpha, exif.get(ORIENTATION_TAG), wanted)


def write_png(stream: IO[bytes], values: Array, bits: int) -> str:
    pixels, clipping = quantised(values, bits)
    stream.write(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    return f"rounded to {bits} bits, with 0 as black and 1 as white{clipping}"
