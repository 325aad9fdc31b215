"""JPEG, through Pillow."""

from dataclasses import replace
from typing import IO

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from adjfree.io.faults import Fault, parsing
from adjfree.io.images.pixels import ORIENTATION_TAG, check_image_size, image_variable, quantised
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array

_QUALITY = 95  # the highest that Pillow advises: beyond it, files grow and gain next to nothing


def read_jpeg(stream: IO[bytes], wanted: Wanted) -> Variable:
    with parsing("JPEG image"):
        image = JpegImageFile(stream)
        if image.mode == "CMYK":
            raise Fault("its colours are printing inks (CMYK). Save it as RGB or as grey.")
        check_image_size((image.height, image.width, len(image.getbands())), np.dtype("u1"))
        pixels = np.atleast_3d(np.asarray(image))
        orientation = image.getexif().get(ORIENTATION_TAG)
    variable = image_variable(pixels, 255, False, orientation, wanted)
    return replace(variable, note=f"{variable.note} JPEG is lossy, which adds to the noise.")


def write_jpeg(stream: IO[bytes], values: Array) -> str:
    pixels, clipping = quantised(values, 8)
    Image.fromarray(pixels).save(stream, "JPEG", quality=_QUALITY, subsampling="4:4:4")
    return f"compressed by JPEG at 8 bits, with 0 as black and 1 as white{clipping}"
