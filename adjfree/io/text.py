"""The lines of a text file, whatever its encoding and line ends, a block at a time."""

import codecs
import io
from collections.abc import Iterator
from typing import IO

from adjfree.io.faults import Fault

_BLOCK_CHARACTERS = 2**18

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
    "\x85": "\n",
    "\u2028": "\n",
}


class Text:
    """A text file that can be read several times, one pass after the other."""

    def __init__(self, stream: IO[bytes]) -> None:
        stream.seek(0)
        self._text = io.TextIOWrapper(stream, _encoding(stream.read(4096)), errors="replace")

    def close(self) -> None:
        self._text.close()

    def blocks(self, start: int = 1) -> Iterator[tuple[int, str]]:
        """From line `start` on: the number of a line, and it and some more, joined by "\\n"."""
        self._text.seek(0)
        number = 1
        while block := self._text.read(_BLOCK_CHARACTERS):
            block += self._text.readline()
            for form, plain in _PLAIN_FORMS.items():
                block = block.replace(form, plain)
            block = block.removesuffix("\n")
            count = block.count("\n") + 1
            if number >= start:
                yield number, block
            elif number + count > start:
                yield start, block.split("\n", start - number)[-1]
            number += count

    def lines(self, start: int = 1) -> Iterator[tuple[int, str]]:
        """The numbered lines that are not blank; tabs count, since they may separate cells."""
        for first, block in self.blocks(start):
            yield from numbered_lines(first, block)


def numbered_lines(first: int, block: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(block.split("\n"), first):
        if line.strip() or "\t" in line:
            yield number, line


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 for byte in head) > max(4, len(head) / 100):
        raise Fault(
            "this is not text, nor a .mat, .npy or .npz file. Save the numbers in one of "
            "these formats, as CSV or as Matrix Market."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Numbers are spelled alike in all legacy code pages, so a wrong guess garbles only names.
        return "cp1252"
    return "utf-8"
