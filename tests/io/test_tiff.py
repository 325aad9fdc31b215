"""A TIFF is whole or refused, whatever is logged, and an unread encoding is named."""

import io
import logging

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from adjfree import InputError
from adjfree.io.reading import read_array

STACK = np.random.default_rng(0).integers(0, 256, (6, 16, 20), "u1")


@pytest.fixture(autouse=True)
def no_logging():
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


def written(pixels, **options):
    tifffile.imwrite(stream := io.BytesIO(), pixels, **options)
    return stream.getvalue()


def by_pillow():
    first, *rest = map(Image.fromarray, STACK)
    first.save(stream := io.BytesIO(), "TIFF", save_all=True, append_images=rest)
    return stream.getvalue()


def with_tags(content, **values):
    with tifffile.TiffFile(stream := io.BytesIO(content)) as file:
        for name, value in values.items():
            file.pages.first.tags[name].overwrite(value)
    return stream.getvalue()


WRITERS = {
    "Pillow": by_pillow,
    "with its shape": lambda: written(STACK),
    "with one list of tags": lambda: written(STACK, truncate=True),
    "ImageJ": lambda: written(STACK, imagej=True),
    "ImageJ with one list of tags": lambda: written(STACK, imagej=True, truncate=True),
    "LZW in strips": lambda: written(STACK, compression="lzw", rowsperstrip=5, metadata=None),
    "JPEG": lambda: written(STACK, compression="jpeg", metadata=None),
    "BigTIFF in tiles": lambda: written(STACK, bigtiff=True, tile=(16, 16), byteorder=">"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_stack_that_is_cut_off_is_refused(save, writer):
    content = WRITERS[writer]()
    whole = read_array(save(content))
    assert writer == "JPEG" or np.array_equal(whole, STACK / 255)
    assert whole.shape == STACK.shape
    for size in range(8, len(content), len(content) // 40):
        try:
            assert_array_equal(read_array(save(content[:size])), whole, strict=True)
        except InputError as error:
            assert "damaged or truncated" in str(error)  # noqa: PT017


def test_a_stack_with_fewer_pages_than_it_describes(save, refusal):
    content = written(STACK, imagej=True, compression="zlib")
    more = content.replace(b"channels=6", b"channels=8").replace(b"images=6", b"images=8")
    refusal(read_array, save(more), "damaged")


def test_a_lost_strip_or_tag(save, refusal):
    content = written(STACK[0].astype("f4"), compression="zlib", rowsperstrip=4, metadata=None)
    refusal(read_array, save(with_tags(content, ImageLength=20)), "strips")
    sample_format = b"\x53\x01\x03\x00"  # without it, floats would pass for integers
    refusal(read_array, save(content.replace(sample_format, b"\x53\x01\x63\x00")), "a tag")


def test_a_palette_of_one_bit(save):
    colours = np.zeros((3, 256), "u2")
    colours[:, :2] = [[65535, 0], [0, 0], [0, 65535]]
    mask = STACK[0] > 100
    packed = written(
        np.packbits(mask, axis=1), photometric="palette", colormap=colours, metadata=None
    )
    content = with_tags(
        packed, ImageWidth=20, BitsPerSample=1, ColorMap=colours[:, :2].ravel().tolist()
    )
    assert_array_equal(read_array(save(content)), np.where(mask[..., None], [0, 0, 1], [1, 0, 0]))


def test_an_encoding_that_is_not_read_is_named(save, refusal):
    content = written(np.dstack(STACK[:3]), photometric="ycbcr", subsampling=(1, 1), metadata=None)
    refusal(read_array, save(with_tags(content, YCbCrSubSampling=(2, 2))), "of the kind YCBCR")
    refusal(read_array, save(with_tags(content, Compression=6)), "old-style JPEG")
    refusal(read_array, save(with_tags(written(STACK[0]), Compression=32809)), "THUNDERSCAN")
