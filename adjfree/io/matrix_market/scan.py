"""Prove that every line of a block is plainly spelled, at about a nanosecond for each character.

All lines are matched against one regular expression at once, with a bit for each character. A
class of characters is a long binary number, and so are the markers, which say how far the match
has come in each line. Adding the markers to a class carries each to the end of its run of that
class. A marker that meets a wrong character is dropped, so its line's end is never reached.
"""

import numpy as np

from adjfree.linalg.arrays import Array

_WORD = 64  # bits


def count_plain_lines(block: bytes, indices: int, numbers: int) -> int | None:
    """The count of lines that are not blank, or None if one is not plain.

    A plain line is so many unsigned integers and then so many numbers like -1.5e+3, with spaces or
    tabs between them. The block ends with a line break.
    """
    characters = np.frombuffer(block, np.uint8)
    digit = _bits(characters - ord("0") < 10)
    end, blank, minus, point = (_bits(characters == code) for code in b"\n -.")
    letter, sign = np.zeros_like(end), minus
    for rare, extended in (b"\t", blank), (b"e", letter), (b"E", letter):
        if rare in block:
            extended |= _bits(characters == ord(rare))
    if b"+" in block:
        sign = minus | _bits(characters == ord("+"))

    markers = _sum(end, end)
    markers[0] |= 1
    markers = _past_any(markers, blank)
    empty = markers & end
    for position in range(indices + numbers):
        if position:
            markers = _past_some(markers, blank)
        if position < indices:
            markers = _past_some(markers, digit)
            continue
        markers = _past_optional(markers, minus)
        with_whole_part = _past_any(_past_optional(_past_some(markers, digit), point), digit)
        markers = with_whole_part | _past_some(_past_one(markers, point), digit)
        exponent = _past_some(_past_optional(_past_one(markers, letter), sign), digit)
        markers = (markers & ~letter) | exponent
    finished = _past_any(markers, blank) & end
    return int(np.bitwise_count(finished).sum()) if np.array_equal(finished | empty, end) else None


def _bits(mask: Array) -> Array:
    octets = np.zeros(-(-len(mask) // _WORD) * (_WORD // 8), np.uint8)
    packed = np.packbits(mask, bitorder="little")
    octets[: len(packed)] = packed
    return octets.view("<u8")


def _sum(one: Array, other: Array) -> Array:
    """A carry moves on by one word only, so a run of 64 or more may be called not plain."""
    total: Array = one + other
    total[1:] += (total < one)[:-1]
    return total


def _past_any(markers: Array, kind: Array) -> Array:
    return np.asarray(_sum(markers, kind) & ~kind)


def _past_some(markers: Array, kind: Array) -> Array:
    return _past_any(markers & kind, kind)


def _past_one(markers: Array, kind: Array) -> Array:
    matching = markers & kind
    return _sum(matching, matching)


def _past_optional(markers: Array, kind: Array) -> Array:
    return _sum(markers, markers & kind)
