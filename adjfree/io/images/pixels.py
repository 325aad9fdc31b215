"""From stored pixels to the values that they stand for, and back."""

import math
from typing import Any

import numpy as np

from adjfree.io.faults import Fault
from adjfree.io.limits import check_size
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted
from adjfree.linalg.arrays import Array, working_type

ORIENTATION_TAG = 274  # in EXIF and in TIFF
# By orientation: whether rows and columns are swapped, and then the direction of each.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def check_image_size(shape: tuple[int, ...], stored: np.dtype[Any]) -> None:
    """`shape` counts the channels that the pixels have once a palette is applied."""
    # The decoded pixels and one rearranged copy, the masks of the checks, and the values.
    size = 2 * stored.itemsize + 2 + working_type(stored.newbyteorder("=")).itemsize
    check_size(shape, math.prod(shape), math.prod(shape) * size)


def image_variable(
    pixels: Array, white: int | None, has_alpha: bool, orientation: Any, wanted: Wanted
) -> Variable:
    """`pixels` ends in rows, columns and channels. `white` is None for pixels without a scale."""
    notes = [f"Pixels are divided by {white}: black is 0, white is 1." if white else ""]
    if orientation in _TURNS:
        swapped, down, across = _TURNS[orientation]
        pixels = (pixels.swapaxes(-3, -2) if swapped else pixels)[..., ::down, ::across, :]
        notes.append("The image is turned as its orientation tag says.")
    gaps = None
    if has_alpha:
        pixels, gaps = pixels[..., :-1], _transparent(pixels[..., -1], white or 1, wanted)
    if white and pixels.shape[-1] == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]
        notes.append("Red, green and blue are equal, so it is read as grey.")
    values = np.divide(pixels, white, order="C") if white else np.ascontiguousarray(pixels)
    if gaps is not None and gaps.any():
        values = values.astype(np.result_type(values, np.nan), copy=False)
        np.copyto(values, np.nan, where=gaps[..., None])
    if values.shape[-1] == 1:
        values = values[..., 0]
    if wanted.kind == "vector" and values.size == wanted.length:
        values = values.reshape(-1)
        notes.append("The image is read row by row.")
    note = " ".join(notes).strip() or "Pixels are taken as they are stored."
    return Variable("", values.shape, lambda: values, note, has_exact_shape=True)


def _transparent(alpha: Array, opaque: int, wanted: Wanted) -> Array:
    """Where pixels are missing. What colour a transparent pixel stores is a matter of chance."""
    gaps: Array = alpha == 0
    wrong = (alpha != opaque) & ~(gaps & wanted.missing)
    if wrong.any():
        *_, row, column = np.unravel_index(wrong.argmax(), wrong.shape)
        is_gap = gaps.flat[wrong.argmax()]
        raise Fault(
            f"the pixel in row {row + 1}, column {column + 1} is {'' if is_gap else 'partly '}"
            "transparent, so its value depends on the background. Save the image without "
            f"transparency.{wanted.advice_on_gaps if is_gap else ''}"
        )
    return gaps


def quantised(values: Array, bits: int) -> tuple[Array, str]:
    """Pixels with 0 as black and 1 as white, and a remark on what was clipped."""
    pixels = np.rint(np.clip(values.astype(float), 0, 1) * (2**bits - 1)).astype(f"uint{bits}")
    half_a_level = 0.5 / (2**bits - 1)  # that much is rounding anyway
    clipped = np.count_nonzero((values < -half_a_level) | (values > 1 + half_a_level))
    if not clipped:
        return pixels, ""
    return pixels, (
        f"; {clipped:,} of {values.size:,} values are clipped, since they range from "
        f"{values.min():.3g} to {values.max():.3g}"
    )
