"""The lines of a text file, whatever its encoding and line ends, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from adjfree.io.faults import Fault

_BLOCK_CHARACTERS = 2**18  # spreads the cost of a call of NumPy's parser, and stays in the cache
_PROBED_BYTES = 4096  # tell the encoding
_MOST_LINES_IN_A_CELL = 100  # a quote that is open for longer is a stray one
# Digits in UTF-16 have a zero in every other byte. The shares leave room for names in any script.
_FEWEST_UTF16_ZEROS, _MOST_MISPLACED_ZEROS = 1 / 4, 1 / 50
# Of random bytes 3.5% lie below the tab; text has a few at most, as padding.
_MOST_CONTROL_SHARE, _STRAY_CONTROL_BYTES = 1 / 100, 4

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PLAIN_FORMS = {
    "\x1a": "",  # the end-of-file mark of DOS
    "\ufeff": "",  # the byte-order mark of a file that was appended to another
    "\u2212": "-",
    "\uff0b": "+",  # the full-width forms of East Asian keyboards; float() knows their digits
    "\uff0d": "-",
    "\uff0e": ".",
    "\x85": "\n",
    "\u2028": "\n",
}
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")  # left by a program that printed to a terminal


class Text:
    """A text file that can be read several times, one pass after the other."""

    def __init__(self, stream: IO[bytes]) -> None:
        stream.seek(0)
        self._text = io.TextIOWrapper(
            stream, _encoding(stream.read(_PROBED_BYTES)), errors="replace"
        )

    def close(self) -> None:
        self._text.close()

    def blocks(self, start: int = 1) -> Iterator[tuple[int, str]]:
        """From line `start` on: the number of a line, and it and some more, joined by "\\n"."""
        number = start
        for block in self.unnumbered_blocks(start):
            yield number, block
            number += block.count("\n") + 1

    def unnumbered_blocks(self, start: int) -> Iterator[str]:
        """As `blocks`, without the time that it takes to count the lines."""
        self._text.seek(0)
        to_skip = start - 1
        while block := self._text.read(_BLOCK_CHARACTERS):
            block += self._text.readline()
            for _ in range(_MOST_LINES_IN_A_CELL):
                if '"' not in block or block.count('"') % 2 == 0:
                    break
                block += self._text.readline()
            block = plain_forms(block).removesuffix("\n")
            *skipped, rest = block.split("\n", to_skip)
            if len(skipped) == to_skip:
                yield rest
            to_skip = max(to_skip - len(skipped) - 1, 0)

    def lines(self, start: int = 1) -> Iterator[tuple[int, str]]:
        """The numbered lines that are not blank; tabs count, since they may separate cells."""
        for first, block in self.blocks(start):
            yield from numbered_lines(first, block)


def plain_forms(text: str) -> str:
    for form, plain in _PLAIN_FORMS.items():
        if form in text:  # much faster than a replacement that finds nothing
            text = text.replace(form, plain)
    return _COLOUR_CODE.sub("", text) if "\x1b" in text else text


def numbered_lines(first: int, block: str, with_blank: bool = False) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(block.split("\n"), first):
        if with_blank or line.strip() or "\t" in line:
            yield number, line


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0) / len(head), head[1::2].count(0) / len(head)
    if max(even, odd) > _FEWEST_UTF16_ZEROS and min(even, odd) <= _MOST_MISPLACED_ZEROS:
        return "utf-16-be" if even > odd else "utf-16-le"
    controls = sum(byte < ord("\t") for byte in head)
    if controls > max(_STRAY_CONTROL_BYTES, _MOST_CONTROL_SHARE * len(head)):
        raise Fault(
            "this is not text, nor a .mat, .npy, .npz or .xlsx file, nor a PNG, TIFF or JPEG "
            "image. Save the numbers in one of these formats, as CSV or as Matrix Market."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Numbers are spelled alike in all legacy code pages, so a wrong guess garbles only names.
        return "cp1252"
    return "utf-8"
