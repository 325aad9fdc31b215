import struct
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from adjfree.core.errors import InputError
from adjfree.io.reading import read_array, read_vector
from adjfree.io.writing import check_output, write_array

RNG = np.random.default_rng(0)
GREY, COLOUR = RNG.integers(0, 256, (4, 6), "u1"), RNG.integers(0, 256, (4, 6, 3), "u1")
DEEP = RNG.integers(0, 65536, (4, 6, 3), "u2")
PLANES = {"planarconfig": "separate", "photometric": "rgb"}
RAMP = np.linspace(0, 1, 16 * 24).reshape(16, 24)


def png_by_the_standard(pixels, size=None):
    """A 16-bit PNG, which Pillow cannot write in colour."""

    def chunk(kind, content):
        checksum = struct.pack(">I", zlib.crc32(kind + content))
        return struct.pack(">I", len(content)) + kind + content + checksum

    height, width, channels = pixels.shape
    colour_type = {1: 0, 2: 4, 3: 2, 4: 6}[channels]
    header = struct.pack(">IIBBBBB", *(size or (width, height)), 16, colour_type, 0, 0, 0)
    rows = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels))
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")
    )


@pytest.mark.parametrize("name", ["b.png", "b.tif"])
@pytest.mark.parametrize(
    ("pixels", "white"), [(GREY, 255), (COLOUR, 255), (DEEP[..., 0], 65535), (GREY > 99, 1)]
)
def test_black_is_0_and_white_is_1(tmp_path, name, pixels, white):
    Image.fromarray(pixels).save(tmp_path / name)
    notes = []
    assert_array_equal(read_array(tmp_path / name, notes=notes), pixels / white, strict=True)
    assert "white is 1" in notes[0]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("has_alpha", [False, True])
def test_a_16_bit_png_keeps_every_bit(save, channels, has_alpha):
    pixels = DEEP[..., :channels]
    stored = np.dstack([pixels, np.full((4, 6), 65535)]) if has_alpha else pixels
    assert_array_equal(read_array(save(png_by_the_standard(stored))), pixels.squeeze() / 65535)


@pytest.mark.parametrize("name", ["b.png", "b.tif"])
@pytest.mark.parametrize("colours", [2, 13, 200])
def test_a_palette_gives_colours_and_not_their_numbers(tmp_path, name, colours):
    image = Image.fromarray(COLOUR).quantize(colours)
    image.save(tmp_path / name)
    assert_array_equal(read_array(tmp_path / name), np.array(image.convert("RGB")) / 255)


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA", "P"])
def test_grey_in_another_mode_is_grey(tmp_path, mode):
    Image.fromarray(GREY).convert(mode).save(tmp_path / "b.png")
    assert_array_equal(read_array(tmp_path / "b.png"), GREY / 255, strict=True)


@pytest.mark.parametrize("name", ["b.png", "b.tif", "b.jpg"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_image_is_turned_as_a_viewer_shows_it(tmp_path, name, orientation):
    image = Image.fromarray(COLOUR)
    image.getexif()[274] = orientation
    image.save(tmp_path / name, exif=image.getexif())
    shown = ImageOps.exif_transpose(Image.open(tmp_path / name) if name == "b.jpg" else image)
    assert_array_equal(read_array(tmp_path / name), np.array(shown) / 255)


@pytest.mark.parametrize("name", ["b.png", "b.tif"])
def test_a_transparent_pixel_is_missing(tmp_path, refusal, name):
    pixels = np.dstack([COLOUR, np.full((4, 6), 255, "u1")])
    pixels[1, 2, 3] = 0
    Image.fromarray(pixels).save(tmp_path / name)
    refusal(read_array, tmp_path / name, "row 2, column 3 is transparent")
    expected = np.where(pixels[..., 3:] == 0, np.nan, COLOUR / 255)
    assert_array_equal(read_array(tmp_path / name, missing=True), expected)
    pixels[1, 2, 3] = 128
    Image.fromarray(pixels).save(tmp_path / name)
    refusal(read_array, tmp_path / name, "partly transparent", missing=True)


@pytest.mark.parametrize("mode", ["L", "P", "RGB"])
def test_a_transparent_colour_is_missing(tmp_path, mode):
    key = (int(GREY[0, 0]),) * 3 if mode == "RGB" else int(GREY[0, 0])
    Image.fromarray(GREY).convert(mode).save(tmp_path / "b.png", transparency=key)
    expected = np.where(GREY[0, 0] == GREY, np.nan, GREY / 255)
    assert_array_equal(read_array(tmp_path / "b.png", missing=True), expected)


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (DEEP, {"byteorder": ">", "bigtiff": True}, DEEP / 65535),
        (DEEP, {"compression": "lzw", "predictor": True}, DEEP / 65535),
        (DEEP.transpose(2, 0, 1), {**PLANES, "metadata": None}, DEEP / 65535),
        (DEEP, PLANES, DEEP / 65535),  # a stack of four, as tifffile saves it unasked
        (DEEP, {"ome": True}, DEEP / 65535),
        (GREY, {"photometric": "miniswhite"}, (255 - GREY) / 255),
        (DEEP[..., 0] // 16, {"bitspersample": 12}, DEEP[..., 0] // 16 / 4095),
        (GREY, {"imagej": True, "colormap": RNG.integers(0, 65536, (3, 256), "u2")}, GREY / 255),
        (RAMP.astype("f4") * 1e6, {}, RAMP.astype("f4") * 1e6),
        (GREY.astype("i2") - 100, {}, GREY - 100.0),
        (GREY.astype("u4"), {}, GREY * 1.0),
    ],
    ids=range(11),
)
def test_kinds_of_tiff(tmp_path, stored, options, expected):
    try:
        tifffile.imwrite(tmp_path / "b.tif", stored, **options)
    except NotImplementedError:
        pytest.skip("this version of imagecodecs reads such a file, but cannot write the sample")
    assert_array_equal(read_array(tmp_path / "b.tif"), expected, strict=True)


def test_the_pages_of_a_tiff_are_a_stack(tmp_path, refusal):
    pages, path = [GREY, GREY // 2, GREY // 3], tmp_path / "b.tif"
    first, *rest = map(Image.fromarray, pages)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")
    assert_array_equal(read_array(path), np.array(pages) / 255)
    for page in pages:
        tifffile.imwrite(tmp_path / "c.tif", page, append=True)
    assert_array_equal(read_array(tmp_path / "c.tif"), np.array(pages) / 255)
    first.save(path, save_all=True, append_images=[Image.fromarray(GREY.T)])
    refusal(read_array, path, "(4 x 6, 6 x 4)")


@pytest.mark.parametrize("name", ["b.jpg", "b.tif"])
def test_inks_are_refused(tmp_path, refusal, name):
    Image.fromarray(COLOUR).convert("CMYK").save(tmp_path / name)
    refusal(read_array, tmp_path / name, "Save it as RGB")


def test_an_image_is_a_right_hand_side_row_by_row(tmp_path, refusal):
    Image.fromarray(GREY).save(tmp_path / "b.png")
    assert_array_equal(read_vector(tmp_path / "b.png", length=24), GREY.ravel() / 255)
    refusal(read_vector, tmp_path / "b.png", "length 25", length=25)


@pytest.mark.parametrize("name", ["b.png", "b.jpg", "b.tif"])
def test_an_image_cut_anywhere_is_refused_or_whole(tmp_path, save, name):
    image = Image.fromarray((255 * RAMP).astype("u1"))
    image.save(
        tmp_path / name, **{"save_all": True, "append_images": [image]} if "tif" in name else {}
    )
    content, whole = (tmp_path / name).read_bytes(), read_array(tmp_path / name)
    for size in range(8, len(content), 13):
        try:
            assert_array_equal(read_array(save(content[:size], name)), whole, strict=True)
        except InputError:
            continue
        assert size > 0.9 * len(content)


def test_a_huge_image_is_refused_before_it_is_decoded(save, refusal):
    refusal(read_array, save(png_by_the_standard(DEEP, (10**5, 10**5))), "limit")


@pytest.mark.parametrize("shape", [(4, 6), (1, 5), (4, 6, 3), (3, 4, 6), (4, 6, 4), (2, 4, 6, 1)])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_a_tiff_output_is_exact(tmp_path, shape, dtype):
    x = (1e3 * RNG.normal(size=shape)).astype(dtype)
    assert write_array(tmp_path / "x.tiff", x) == ""
    assert_array_equal(read_array(tmp_path / "x.tiff"), x, strict=True)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("shape", [(4, 6), (4, 6, 3)])
def test_a_png_output_is_rounded_and_says_so(tmp_path, bits, shape):
    x, white = RNG.random(shape), 2**bits - 1
    remark = write_array(tmp_path / "x.png", x, png_bits=bits)
    assert f"lossy: rounded to {bits} bits" in remark
    assert "clipped" not in remark
    assert_allclose(read_array(tmp_path / "x.png"), x, rtol=0, atol=0.5 / white)
    seen = np.array(Image.open(tmp_path / "x.png"))
    assert_allclose(seen / np.iinfo(seen.dtype).max, x, atol=1 / 255)


@pytest.mark.parametrize("name", ["x.png", "x.jpg"])
def test_clipping_is_counted(tmp_path, name):
    remark = write_array(tmp_path / name, 2 * RAMP)
    assert "lossy" in remark
    assert "192 of 384 values are clipped, since they range from 0 to 2" in remark
    assert_allclose(read_array(tmp_path / name), np.minimum(2 * RAMP, 1), atol=0.02)


def test_what_is_no_picture_is_refused(tmp_path, refusal):
    for name, shape in [("x.png", (9,)), ("x.tif", (9,)), ("x.jpg", (4, 4, 2))]:
        refusal(check_output, tmp_path / name, "an image", shape=shape)
    refusal(write_array, tmp_path / "x.png", "complex", array=RAMP * 1j)
    with pytest.raises(InputError, match="8 or 16"):
        write_array(tmp_path / "x.png", RAMP, png_bits=12)
    assert not list(tmp_path.iterdir())
